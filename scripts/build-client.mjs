// Fills packages/aether-client from dist/: the SDK's own files for Node, its types, and a bundle for browsers.
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const BUILT = join(ROOT, 'dist/src');
const CLIENT = resolve(process.argv[2] ?? join(ROOT, 'packages/aether-client'));
const ENTRIES = { index: join(BUILT, 'client/index.js'), 'pow-worker': join(BUILT, 'client/browser/pow-worker.js') };

async function modulesForNode() {
  const options = { platform: 'node', packages: 'external', write: false };
  const { metafile } = await build({
    ...options,
    absWorkingDir: ROOT,
    entryPoints: [ENTRIES.index],
    bundle: true,
    format: 'esm',
    metafile: true,
  });
  return Object.keys(metafile.inputs).map((path) => join(ROOT, path));
}

function declarations() {
  const declarationOf = (path) => path.replace(/\.js$/, '.d.ts');
  const found = new Set(Object.values(ENTRIES).map(declarationOf));
  for (const path of found) {
    for (const [, name] of readFileSync(path, 'utf8').matchAll(/(?:from |import\(?\s*)['"](\.[^'"]+)['"]/g))
      found.add(declarationOf(join(dirname(path), name)));
  }
  return found;
}

/** Browsers need a dozen packages that Node does not, which a bundle spares everyone. Returns the folders of all in it. */
async function bundleForBrowsers() {
  const { metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: ENTRIES,
    outdir: join(CLIENT, 'dist/browser'),
    bundle: true,
    format: 'esm',
    target: 'es2022',
    metafile: true,
    banner: { js: '// The libraries in this bundle, and their licences, are listed in THIRD-PARTY.txt beside it.' },
  });
  const folders = Object.keys(metafile.inputs).flatMap(
    (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
  );
  return [...new Set(folders)].sort().map((folder) => join(ROOT, folder));
}

function noticeOf(folder) {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  return [
    `${name} ${version} (${license})`,
    ...files.map((file) => readFileSync(join(folder, file), 'utf8').trim()),
  ].join('\n\n');
}

rmSync(join(CLIENT, 'dist'), { recursive: true, force: true });
const placeOf = (path) => join(CLIENT, 'dist/node', relative(BUILT, path));
for (const path of await modulesForNode()) cpSync(path, placeOf(path));
for (const path of declarations()) {
  mkdirSync(dirname(placeOf(path)), { recursive: true });
  // A file that is here for one type may name a polyfill that only the relay has.
  writeFileSync(placeOf(path), readFileSync(path, 'utf8').replace(/^import '[^.].*';\r?\n/gm, ''));
}
const notices = (await bundleForBrowsers()).map(noticeOf);
writeFileSync(join(CLIENT, 'dist/browser/THIRD-PARTY.txt'), `${notices.join(`\n\n${'-'.repeat(80)}\n\n`)}\n`);
cpSync(join(ROOT, 'LICENSE'), join(CLIENT, 'LICENSE'));
