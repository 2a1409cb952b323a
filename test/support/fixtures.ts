// What the stores in test/fixtures hold. They were written by `writeFixture`, and are never written again.
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { checkIndex } from '../../src/data/check.js';
import { openDiskStore, type Store } from '../../storage/index.js';
import type { DiskBackend } from '../../storage/threaded/options.js';
import { cleanUp } from './clean-up.js';
import { author, idsOf, logAll, queryAll, SECOND } from './records.js';

export const FIXTURES = fileURLToPath(new URL('../fixtures', import.meta.url));

const [ada, nostr, anp2] = [author('ada'), author('ada', 'nostr'), author('ada', 'anp2')];
const profile = (seconds: bigint) => nostr.sign({ kind: 0, createdAt: seconds * SECOND, content: '{}' });

const replaced = profile(1n);
const deleted = nostr.sign({ content: 'deleted' });
const erased = ada.sign({ content: 'erased' });
const expired = ada.sign({ content: 'expired', tags: [['expiration', '1500']] });
const early = [
  ada.sign({ content: Uint8Array.of(0, 255), tags: [['t', 'a', 'é']] }),
  ada.sign({ kind: 30_001, content: 'state', tags: [['d', 'x']] }),
  anp2.sign({ content: 'note', tags: [['t', 'é']] }),
];
const late = [profile(2n), nostr.sign({ kind: 5, content: '', tags: [['e', deleted.id]] })];

export async function writeFixture(store: Store & { scrub(low: number, high: number): Promise<void> }) {
  await store.append([replaced, deleted, erased, expired, ...early]);
  await store.remove([erased], 'for good');
  // So that part of the store is in its engine's long-term form, and part in its log.
  await store.scrub(1, 8);
  await store.append(late);
  await store.writeState('name', 'value');
  await store.close();
}

export async function expectWhole(backend: DiskBackend | 'postgres', path: string) {
  const store = await openDiskStore(backend, path);
  cleanUp(() => store.close());
  expect((await logAll(store)).map(({ seq, bytes }) => [seq, [...bytes]])).toEqual(
    [...early, ...late].map(({ bytes }, i) => [[5, 6, 7, 9, 10][i], [...bytes]]),
  );
  expect(idsOf(await queryAll(store, { '#t': ['é'] })).sort()).toEqual(idsOf([early[0], early[2]]).sort());
  expect(idsOf(await queryAll(store, { authors: [replaced.pubkey], kinds: [0] }))).toEqual([late[0].id]);
  expect(idsOf(await store.expired(Date.now(), 9))).toEqual([expired.id]);
  expect([store.head, await store.readState('name')]).toEqual([10, 'value']);
  expect(await store.append([replaced, deleted, erased, early[0]])).toEqual([
    'superseded',
    'deleted',
    'deleted',
    'duplicate',
  ]);
  expect(await checkIndex(store, false)).toEqual({ missing: 0, stray: 0 });
}
