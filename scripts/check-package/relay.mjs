import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { compile, project, ROOT, refusal, run, SCRATCH, timeInstall, withRelay } from './machine.mjs';

const EXAMPLES = 'node_modules/aether-relay/dist/examples';

function checkStart(said, flags) {
  assert.equal(said.schnorr, 'tiny-secp256k1', 'bcrypto was built, so a compiler was found');
  assert.match(said.note, /without the optional bcrypto, Nostr signatures take/);
  assert.equal('quic' in said, !flags.includes('--omit=optional'));
}

/** Returns the clone. */
export async function checkClone(...flags) {
  const folder = join(SCRATCH, `clone${flags.join('')}`);
  run(SCRATCH, 'git', 'clone', ROOT, folder);
  const ready = timeInstall(`${['npm ci', ...flags].join(' ')} && npm start`, folder);
  run(folder, 'npm', 'ci', ...flags);
  await withRelay(folder, ['npm', 'start', '--'], (said) => {
    ready();
    checkStart(said, flags);
    run(folder, 'node', 'dist/src/cli/main.js', 'publish', '--url', said.http, 'hello');
    assert.match(run(folder, 'node', 'dist/src/cli/main.js', 'query', '--url', said.http), /hello/);
  });
  return folder;
}

function checkOptionalStores(folder, aether) {
  for (const storage of ['rocksdb', 'leveldb']) {
    run(folder, aether, 'backup', storage, '--to-storage', storage);
    assert.match(run(folder, aether, 'check', '--data', storage, '--storage', storage), /^4 events, all sound/);
  }
}

function checkMissingPackages(folder, aether) {
  const stores = { 'rocksdb-native': 'rocksdb', 'classic-level': 'leveldb', pg: 'postgres://127.0.0.1:1/none' };
  for (const [name, storage] of Object.entries(stores)) {
    const complaint = refusal(folder, aether, 'serve', '--data', name, '--storage', storage, '--port', '0');
    assert.match(complaint, new RegExp(`^aether: .*run "npm install ${name}"\n$`));
  }
  assert.match(refusal(folder, aether, 'query', '--url', 'quic://127.0.0.1:1'), /QUIC needs the optional package/);
}

/** Installs a packed file or a git URL in a new project, which it returns. */
export async function checkInstall(name, source, ...flags) {
  const folder = project(`${name}${flags.join('')}`);
  const aether = join(folder, 'node_modules/.bin/aether');
  const ready = timeInstall(`${['npm install', ...flags, name].join(' ')} && aether serve`, folder);
  run(folder, 'npm', 'install', ...flags, source);
  await withRelay(folder, [aether, 'serve'], (said) => {
    ready();
    checkStart(said, flags);
    assert.equal(run(folder, 'node', compile(folder, 'relay', 'node'), said.quic ?? said.http), '4 4\n200\n');
    assert.match(run(folder, aether, 'status'), /"running":true/);
    assert.match(run(folder, aether, 'check'), /^4 events, all sound/);
    if (flags.includes('--omit=optional')) checkMissingPackages(folder, aether);
    else checkOptionalStores(folder, aether);
  });
  return folder;
}

export function checkExamples(folder, ...flags) {
  assert.match(refusal(folder, 'node', join(EXAMPLES, 'conversation.js')), /npm install nostr-tools/);
  run(folder, 'npm', 'install', ...flags, 'nostr-tools@2');
  const parts = ['local-relay.js', 'team-worker.js'];
  const names = readdirSync(join(folder, EXAMPLES)).filter((name) => name.endsWith('.js') && !parts.includes(name));
  for (const name of names) assert.notEqual(run(folder, 'node', join(EXAMPLES, name)), '');
  console.log(`${names.length} examples run from the installed package`);
}
