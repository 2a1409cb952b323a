import { randomBytes } from 'node:crypto';
import { cpSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkIndex } from '../../src/data/check.js';
import { Database } from '../../src/files/sqlite/database.js';
import { openDiskStore } from '../../storage/index.js';
import { cleanUp, tempFolder } from '../support/clean-up.js';
import { FIXTURES } from '../support/fixtures.js';
import { author, idsOf, queryAll } from '../support/records.js';

const newPath = () => join(tempFolder(), 'events.sqlite');

async function open(path: string) {
  const store = await openDiskStore('sqlite', path, 'os');
  cleanUp(() => store.close());
  return store;
}

function execute(path: string, sql: string) {
  new Database(path).exec(sql).close();
}

test('a group that fails part-way stores none of its events, and writes resume', async () => {
  const [path, ada] = [newPath(), author('ada')];
  const store = await open(path);
  const events = [ada.sign(), ada.sign()];
  execute(path, "CREATE TRIGGER fault BEFORE INSERT ON events WHEN new.seq = 2 BEGIN SELECT raise(FAIL, 'full'); END");
  await expect(store.append(events)).rejects.toThrow('full');
  expect(await queryAll(store, {}, { upTo: 9 })).toEqual([]);
  execute(path, 'DROP TRIGGER fault');
  expect(await store.append(events)).toEqual([1, 2]);
});

test('reads, replacements and a restart in the middle of a merge all see each event once', async () => {
  const [path, ada] = [newPath(), author('ada')];
  let store = await open(path);
  // Enough keys for runs to be flushed and merged.
  const manyTags = (round: number) => Array.from({ length: 5000 }, (_, i) => ['t', `${round} ${i}`]);
  const current = new Map<number, string>();
  for (let round = 0; round < 70; round++) {
    const tags = [['d', String(round % 30)], ['t', 'all'], ...manyTags(round)];
    const event = ada.sign({ kind: 30_000, createdAt: BigInt(round), tags });
    await store.append([event]);
    current.set(round % 30, event.id);
    if (round % 28 === 27) {
      await store.close();
      store = await open(path);
    }
    expect(idsOf(await queryAll(store, { '#t': [`${round} 4999`, `${round - 30} 0`] }))).toEqual([event.id]);
  }
  expect(idsOf(await queryAll(store, { '#t': ['all'] })).sort()).toEqual([...current.values()].sort());
});

test('an index that has lost and gained keys is found out and rebuilt', async () => {
  const path = newPath();
  const [store, events] = [await open(path), [1, 2, 3].map(() => author('ada').sign())];
  const unindexed = author('bob').sign();
  await store.append(events);
  execute(path, 'DELETE FROM events WHERE seq = 1');
  execute(path, `INSERT INTO events VALUES (4, x'${Buffer.from(unindexed.bytes).toString('hex')}')`);
  expect(await checkIndex(store, true)).toEqual({ missing: 5, stray: 5 });
  expect(await checkIndex(store, false)).toEqual({ missing: 0, stray: 0 });
  expect(idsOf(await queryAll(store, {}, { upTo: 4 })).sort()).toEqual(idsOf([...events.slice(1), unindexed]).sort());
});

test.each(['new', 'format-1'])('a %s store gives space back after removals', async (age) => {
  const path = newPath();
  if (age !== 'new') cpSync(join(FIXTURES, age, 'events.sqlite'), path);
  const store = await open(path);
  const events = Array.from({ length: 100 }, () => author('ada').sign({ kind: 7, content: randomBytes(100_000) }));
  await store.append(events);
  await store.scrub(0, 0);
  expect(statSync(path).size).toBeGreaterThan(10_000_000);
  await store.remove(events.slice(0, 90), 'for now');
  await expect.poll(() => statSync(path).size, { timeout: 30_000 }).toBeLessThan(2_000_000);
  expect(idsOf(await queryAll(store, { kinds: [7] })).sort()).toEqual(idsOf(events.slice(90)).sort());
});

test('named state keeps any text whole', async () => {
  const store = await open(newPath());
  const state = [
    ['a', '"\\'],
    ['a\0b', 'c\0d'],
  ];
  for (const [key, value] of state) await store.writeState(key, value);
  expect([await store.listState(), await store.readState('a\0b')]).toEqual([state, 'c\0d']);
});
