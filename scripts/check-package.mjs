// Installs the package outside the checkout, from `npm pack` and from the git history, and uses it as a user would.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath, pathToFileURL } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));

const PROGRAM = `
import { createRelay, type RelaySettings } from 'aether-relay';
import { didOf, pubkeyOf } from 'aether-relay/carriers';
import { Key, Pool, type Receipt } from 'aether-relay/client';
import { MemoryStore, type Store } from 'aether-relay/store';
import { storeContract } from 'aether-relay/store/contract';

const pool = new Pool([process.argv[2] as string], { key: Key.generate() });
// At once, so that the relay's workers verify them; and each is mined by the SDK's.
const receipts: Receipt[] = await Promise.all([1, 2, 3, 4].map((n) => pool.publish({ kind: 1, content: String(n) })));
await Promise.all(Array.from({ length: 100 }, () => pool.publish({ kind: 20001 })));
console.log(receipts.length, (await pool.query({ kinds: [1] })).length);
// @ts-expect-error: were the types missing, anything would pass.
const wrong: number = pool.relays;
pool.close();
const { pubkey } = Key.generate();
if (pubkeyOf(didOf(pubkey)) !== pubkey) throw new Error('a did:key does not lead back to its key');

const store: Store = new MemoryStore();
const settings: RelaySettings = { data: 'embedded', port: 0, quicPort: 0, store };
const embedded = await createRelay(settings);
console.log((await fetch(embedded.urls.http + '/status.js')).status);
await embedded.close();
const cases: (() => Promise<void>)[] = [];
storeContract((_name, run) => cases.push(run), () => new MemoryStore());
for (const run of cases) await run();
`;

function run(cwd, command, ...words) {
  return execFileSync(command, words, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] });
}

async function check(folder, source) {
  console.log(`installing ${source}`);
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{"private":true,"type":"module"}');
  writeFileSync(join(folder, 'program.ts'), PROGRAM);
  run(folder, 'npm', 'install', '--no-audit', '--no-fund', source, '@types/node@20');
  const compile = ['--strict', '--module', 'nodenext', '--target', 'es2023', '--types', 'node', 'program.ts'];
  execFileSync(join(ROOT, 'node_modules/.bin/tsc'), compile, { cwd: folder, stdio: 'inherit' });

  const aether = join(folder, 'node_modules/.bin/aether');
  const flags = ['--port', '0', '--quic-port', '0', '--pow', '4', '--pow-kinds', '1', '--log-level', 'warn'];
  const relay = spawn(aether, ['serve', ...flags], { cwd: folder, stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(relay, 'exit');
  try {
    let url;
    for await (const line of createInterface(relay.stdout)) {
      url ??= /quic:\S+/.exec(line)?.[0];
      if (line === 'ready') break;
    }
    assert.equal(run(folder, process.execPath, 'program.js', url), '4 4\n200\n');
    for (const storage of ['rocksdb', 'leveldb']) {
      run(folder, aether, 'backup', storage, '--to-storage', storage);
      assert.match(run(folder, aether, 'check', '--data', storage, '--storage', storage), /^4 events, all sound/);
    }
  } finally {
    relay.kill();
  }
  assert.deepEqual(await exited, [0, null]);
}

const scratch = mkdtempSync(join(tmpdir(), 'aether-package-'));
try {
  const tarball = run(ROOT, 'npm', 'pack', '--pack-destination', scratch).trim().split('\n').at(-1);
  await check(join(scratch, 'packed'), join(scratch, tarball));
  await check(join(scratch, 'cloned'), `git+${pathToFileURL(ROOT)}`);
  console.log('the package works, however it is installed');
} finally {
  rmSync(scratch, { recursive: true });
}
