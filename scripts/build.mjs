// Compiles the source into dist/. npm runs this after an install, so it must work whatever that install left out.
import { execSync, spawnSync } from 'node:child_process';
import { chmodSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const SPARE = join(ROOT, 'node_modules/.cache/aether-compiler');

const compilerIn = (folder) => join(folder, 'node_modules/typescript/bin/tsc');
const hasCompiler = (folder) => spawnSync(process.execPath, [compilerIn(folder), '--version']).status === 0;
const compile = (folder, ...flags) =>
  spawnSync(process.execPath, [compilerIn(folder), ...flags], { cwd: ROOT, stdio: 'inherit' }).status;

/** --omit=dev leaves out TypeScript, and --omit=optional its binary. This installs just those, as the lock file has them. */
function installSpareCompiler() {
  console.error('TypeScript was left out of this install, so the build fetches a copy of its own.');
  const locked = JSON.parse(readFileSync(join(ROOT, 'package-lock.json'), 'utf8')).packages;
  const wanted = Object.entries(locked).filter(([path]) => /^node_modules\/(typescript$|@typescript\/)/.test(path));
  const manifest = { devDependencies: { typescript: locked['node_modules/typescript'].version } };
  mkdirSync(SPARE, { recursive: true });
  writeFileSync(join(SPARE, 'package.json'), JSON.stringify(manifest));
  const lock = { lockfileVersion: 3, packages: { '': manifest, ...Object.fromEntries(wanted) } };
  writeFileSync(join(SPARE, 'package-lock.json'), JSON.stringify(lock));
  execSync('npm ci --prefix . --include=dev --include=optional --no-global --no-audit --no-fund', {
    cwd: SPARE,
    stdio: ['ignore', 2, 2],
  });
}

/**
 * TypeScript takes two classes with hidden members for different types, even if their declarations are the same. Without
 * those members, a Key or a Pool of aether-client passes for one of aether-relay/client, and the other way round.
 */
function dropHiddenMembers(folder) {
  const hidden =
    /^(?: {4}\/\*\*(?:(?!\*\/)[\s\S])*\*\/\r?\n)? {4}(?:#private|(?:private|protected) (?!constructor).*(?:\r?\n {5}.*)*(?:\r?\n {4}\}.*)?);\r?\n/gm;
  for (const name of readdirSync(folder, { recursive: true }).filter((file) => file.endsWith('.d.ts'))) {
    const path = join(folder, name);
    writeFileSync(path, readFileSync(path, 'utf8').replace(hidden, ''));
  }
}

const isWhole = hasCompiler(ROOT);
if (!isWhole && !hasCompiler(SPARE)) installSpareCompiler();
// An install that left out the compiler has left out some packages' types too, so those cannot be checked.
const status = isWhole ? compile(ROOT, ...process.argv.slice(2)) : compile(SPARE, '--noCheck', '--types', '');
if (status !== 0) process.exit(1);
for (const folder of ['client', 'event']) dropHiddenMembers(join(ROOT, 'dist/src', folder));
// npx marks it only once, and `npm pack` builds it anew.
chmodSync(join(ROOT, 'dist/src/cli/main.js'), 0o755);
