import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { compile, footprint, project, run, timeInstall, withRelay } from './machine.mjs';

const [MAX_PACKAGES, MAX_MEGABYTES] = [30, 30];

function install(tarball, ...flags) {
  const folder = project(`client${flags.join('')}`);
  const installed = timeInstall(['npm install', ...flags, 'aether-client'].join(' '), folder);
  run(folder, 'npm', 'install', ...flags, tarball);
  installed();
  assert.doesNotMatch(readFileSync(join(folder, 'package-lock.json'), 'utf8'), /hasInstallScript/);
  return folder;
}

/** `relayProject` has aether-relay installed, and gets aether-client beside it. */
export async function checkClient(tarball, relayProject) {
  const [whole, withoutQuic] = [install(tarball), install(tarball, '--omit=optional')];
  const { packages, megabytes } = footprint(withoutQuic);
  assert.ok(packages <= MAX_PACKAGES && megabytes <= MAX_MEGABYTES, 'aether-client has grown too large');

  const entryPoints = ['aether-client', 'aether-client/pow-worker'];
  const { warnings } = await build({
    absWorkingDir: withoutQuic,
    entryPoints,
    bundle: true,
    format: 'esm',
    outdir: 'public',
  });
  assert.deepEqual(warnings, []);

  run(relayProject, 'npm', 'install', tarball);
  await withRelay(relayProject, ['node_modules/.bin/aether', 'serve'], ({ quic, tcp, ws, http }) => {
    const lines = (...transports) => transports.map((transport) => `${transport} mined answered\n`).join('');
    assert.equal(run(whole, 'node', compile(whole, 'client', ''), quic, tcp, ws), lines('quic', 'tcp', 'ws'));
    assert.equal(run(withoutQuic, 'node', compile(withoutQuic, 'client', ''), http), lines('ws'));
    assert.equal(run(relayProject, 'node', compile(relayProject, 'both', 'node'), quic), 'shared true true\n');
  });
  console.log('aether-client works alone, and beside aether-relay');
}
