// Uses every entry point of aether-relay, against the relay at the URL given.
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
const _wrong: number = pool.relays;
pool.close();
const { pubkey } = Key.generate();
if (pubkeyOf(didOf(pubkey)) !== pubkey) throw new Error('a did:key does not lead back to its key');

const store: Store = new MemoryStore();
const settings: RelaySettings = { data: 'embedded', port: 0, quicPort: 0, store };
const embedded = await createRelay(settings);
console.log((await fetch(`${embedded.urls.http}/status.js`)).status);
await embedded.close();
const cases: (() => Promise<void>)[] = [];
storeContract(
  (_name, run) => cases.push(run),
  () => new MemoryStore(),
);
for (const run of cases) await run();
