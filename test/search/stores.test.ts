import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { openDiskStore } from '../../storage/index.js';
import { IndexedStore } from '../../storage/indexed/store.js';
import { MemoryStore } from '../../storage/memory/store.js';
import { MemoryTables } from '../../storage/memory/tables.js';
import { CATALOG_PAGE, catalogPage, pagesOf, readCatalog } from '../../storage/search/catalog.js';
import { FULL_POSTINGS, mergeable } from '../../storage/search/merging.js';
import { DISK_BACKENDS } from '../../storage/threaded/options.js';
import { until } from '../support/doors.js';
import { idsOf, logAll, queryAll } from '../support/records.js';
import { cleanUp, tempFolder } from '../support/relay.js';
import { bytesOf, indexed, note, notes, searchesWhatItStores } from './stores.js';

describe('memory', () => searchesWhatItStores(async () => new MemoryStore()));

describe.each(DISK_BACKENDS)('%s', (backend) => {
  searchesWhatItStores(() => openDiskStore(backend, join(tempFolder(), 'store'), 'os'));
});

async function openTables(spareBytes?: () => number) {
  const tables = new MemoryTables();
  const store = await IndexedStore.open(tables, undefined, spareBytes);
  cleanUp(() => store.close());
  await store.keepWordIndex(true);
  const events = notes(300, (i) => `common ${i}`);
  await store.append(events);
  await indexed(store);
  const put = (part) => tables.write(async ({ head }) => ({ head, parts: [part] }));
  const findsAll = async () => {
    expect(idsOf(await queryAll(store, { search: 'common' }))).toEqual(idsOf(events).reverse());
    expect(idsOf(await logAll(store, { search: 'common' }))).toEqual(idsOf(events));
  };
  return { tables, store, events, put, findsAll, catalog: () => tables.read(readCatalog) };
}

test('a damaged page loses no answer, and a check mends it', async () => {
  const { store, put, findsAll, catalog } = await openTables();
  for (const at of [0, -1]) {
    await put([pagesOf((await catalog()).segments[0]).at(at), new Uint8Array(64)]);
    await findsAll();
    expect([await store.checkWordIndex(true), await store.checkWordIndex(false)]).toEqual([1, 0]);
    await findsAll();
  }
});

test.each([{ version: '0.0' }, { unicode: '1.0' }])('an index of %o is dropped and built anew', async (other) => {
  const { tables, store, put, findsAll, catalog } = await openTables();
  const old = await catalog();
  await put(catalogPage({ ...old, ...other }));
  await findsAll();
  await store.keepWordIndex(true);
  expect(await tables.read((snapshot) => snapshot.loadParts([old.segments[0].page]))).toEqual([undefined]);
  await indexed(store);
  await findsAll();
});

test('a lone removed event leaves the index within a day', async () => {
  const { store, events, put, catalog } = await openTables();
  const [old, before] = [await catalog(), await bytesOf(store)];
  await put(catalogPage({ ...old, segments: [{ ...old.segments[0], checkedAt: Date.now() - 86_400_000 }] }));
  await store.remove([events[7]], 'for now');
  await until(async () => (await bytesOf(store)) < before);
  expect(await queryAll(store, { search: 'common' })).toHaveLength(299);
});

test('a failed write of the index is told, fails no append, and leaves answers whole', async () => {
  const { tables, store, events, findsAll } = await openTables();
  const write = tables.write.bind(tables);
  vi.spyOn(tables, 'write').mockImplementation((work) =>
    write(async (snapshot) => {
      const changes = await work(snapshot);
      if (changes?.parts?.some(([id]) => id === CATALOG_PAGE)) throw new Error('no room');
      return changes;
    }),
  );
  events.push(...notes(200, () => 'common'));
  await store.append(events.slice(300));
  await until(async () => (await store.wordIndexState()).failure === 'no room');
  events.push(note('common'));
  await store.append(events.slice(-1));
  await findsAll();
});

test('with no room the index does not grow, and still sheds what is removed', async () => {
  const spareBytes = vi.fn(() => Infinity);
  const { store, events, findsAll } = await openTables(spareBytes);
  spareBytes.mockReturnValue(-1);
  events.push(...notes(200, () => 'common'));
  await store.remove(events.splice(0, 300), 'for now');
  await store.append(events);
  // A step that began before the removal fails first, and the next comes after a rest.
  await expect
    .poll(() => store.wordIndexState(), { timeout: 40_000 })
    .toEqual({
      unindexed: 200,
      bytes: 0,
      failure: expect.stringContaining('the disk is full'),
    });
  await findsAll();
});

test('small segments are merged, and answers stay the same', async () => {
  const { store, events, findsAll, catalog } = await openTables();
  for (let i = 0; i < 7; i++) {
    events.push(...notes(300, (n) => `common ${n}`));
    await store.append(events.slice(-300));
    await indexed(store);
  }
  await until(async () => (await catalog()).segments.length === 1);
  await findsAll();
});

test('merging keeps segments few, and writes each word a few times', () => {
  let [segments, written, most] = [[], 0, 0];
  const added = (i: number) => 1500 + ((i * 7919) % 2000);
  let total = 0;
  for (let i = 0; i < 2000; i++) {
    segments.push({ after: i * 128, upTo: (i + 1) * 128, postings: added(i) });
    total += added(i);
    for (let run = mergeable(segments); run; run = mergeable(segments)) {
      const postings = run.reduce((sum, segment) => sum + segment.postings, 0);
      segments = segments.toSpliced(segments.indexOf(run[0]), run.length, {
        ...run[0],
        upTo: run.at(-1).upTo,
        postings,
      });
      written += postings;
    }
    most = Math.max(most, segments.length);
  }
  expect(written / total).toBeLessThan(3.5);
  expect(most).toBeLessThan((2 * total) / FULL_POSTINGS + 24);
});
