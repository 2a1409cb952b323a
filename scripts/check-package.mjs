// Installs the last commit in every way that a user can, with no compiler on the PATH, and uses it as a user would.
// `--npm 10` does it with that version of npm. It needs a system on which QUIC has a build.
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { checkClient } from './check-package/client.mjs';
import { project, ROOT, run, SCRATCH, setUpPath } from './check-package/machine.mjs';
import { checkClone, checkExamples, checkInstall } from './check-package/relay.mjs';

/** Not among the devDependencies, since every clone and every install from git would wait for them. */
const TOOLS = ['publint@0.3.25', '@arethetypeswrong/cli@0.18.5'];

function pack(clone, folder) {
  return join(SCRATCH, run(clone, 'npm', 'pack', folder, '--pack-destination', SCRATCH).trim().split('\n').at(-1));
}

try {
  const { npm } = parseArgs({ options: { npm: { type: 'string' } } }).values;
  const tools = project('tools');
  const tool = (name) => join(tools, 'node_modules/.bin', name);
  execFileSync('npm', ['install', '--prefix', tools, '--silent', ...TOOLS, ...(npm ? [`npm@${npm}`] : [])], {
    stdio: 'inherit',
  });
  setUpPath(npm ? { npm: tool('npm') } : {});
  console.log(`Node ${process.versions.node}, npm ${run(SCRATCH, 'npm', '--version').trim()}`);

  const clone = await checkClone();
  await checkClone('--omit=optional');
  await checkClone('--omit=dev');

  const [relay, client] = [pack(clone, '.'), pack(clone, './packages/aether-client')];
  for (const tarball of [relay, client]) {
    run(SCRATCH, tool('publint'), 'run', '--strict', tarball);
    run(SCRATCH, tool('attw'), '--profile', 'esm-only', tarball);
  }
  console.log('publint and Are The Types Wrong pass both packages');

  await checkClient(client, await checkInstall('packed-file', relay));
  checkExamples(await checkInstall('packed-file', relay, '--omit=optional'), '--omit=optional');
  const url = `git+${pathToFileURL(ROOT)}`;
  await checkInstall('git-url', url);
  await checkInstall('git-url', url, '--omit=optional');
  console.log('the packages work, however they are installed');
} finally {
  rmSync(SCRATCH, { recursive: true });
}
