// The index at a size where it is flushed and merged, over tables in memory.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { checkIndex } from '../../src/data/check.js';
import { matches } from '../../src/event/filter/filter.js';
import { type EventRecord, newestFirst } from '../../src/event/record.js';
import { countAll, NOW } from '../../storage/contract/support.js';
import { Versions } from '../../storage/indexed/runs/version.js';
import { IndexedStore } from '../../storage/indexed/store.js';
import { FIRST_JOURNAL_PART } from '../../storage/indexed/tables.js';
import { MemoryTables } from '../../storage/memory/tables.js';
import { cleanUp } from '../support/clean-up.js';
import { filterOf, idsOf, logAll, queryAll, SECOND } from '../support/records.js';
import { keyOf, seeded, times, unsigned } from '../support/unsigned.js';

/** Until a turn passes without a write. */
async function settle(tables: MemoryTables) {
  for (let mark = -1; mark !== tables.mark; ) {
    mark = tables.mark;
    for (let i = 0; i < 3; i++) await nextTurn();
  }
}

async function partBytes(tables: MemoryTables) {
  const parts = await tables.loadParts(await tables.partsIn([0, Infinity], Infinity));
  return parts.reduce((sum, part) => sum + (part?.length ?? 0), 0);
}

async function filled(events: EventRecord[]) {
  const tables = new MemoryTables();
  const store = await IndexedStore.open(tables);
  for (let i = 0; i < events.length; i += 500) await store.append(events.slice(i, i + 500));
  await settle(tables);
  return { tables, store };
}

test('two nodes that write, remove and fail in turn agree with a list of the events, between any two steps', async () => {
  const below = seeded(1);
  const skewed = (bound: number) => below(below(bound) + 1);
  const tables = new MemoryTables();
  let [writes, clock] = [0, 0];
  const write = tables.write.bind(tables);
  tables.write = (work) =>
    write(async (snapshot) => {
      const changes = await work(snapshot);
      if (changes?.isUpkeep && ++writes % 9 === 0) throw new Error('no room');
      return changes;
    });
  const warnings = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  // So that upkeep is tried again at the next commit.
  vi.spyOn(performance, 'now').mockImplementation(() => 1000 * clock++);
  cleanUp(() => vi.restoreAllMocks());
  const [kinds, present] = [[1, 1, 1, 7, 3, 30_023, 9], new Map<string, EventRecord>()];
  const tag = () => [['p', 'e', 't', 'long'][below(4)], String(skewed(300))];
  const fields = [
    () => ({ authors: times(1 + below(30), () => keyOf(skewed(200)).slice(0, below(9) ? 64 : 2)) }),
    () => ({ kinds: times(1 + below(2), () => kinds[below(7)]) }),
    () => ({ '#p': times(1 + below(5), () => String(skewed(300))) }),
    () => ({ '#e': [String(skewed(20))] }),
    () => ({ '#long': [String(skewed(20))] }),
    () => ({ since: BigInt(below(4000)) * SECOND }),
    () => ({ until: BigInt(below(4000)) * SECOND }),
  ];
  const nodes = [await IndexedStore.open(tables), await IndexedStore.open(tables)];
  let found = 0;
  for (let round = 0; round < 44; round++) {
    const [writer, reader] = [nodes[below(2)], nodes[below(2)]];
    const events = times(below(2) ? 5 : 700, () => {
      const tags = [['d', String(below(3))], ...times(below(40), tag)];
      return unsigned({
        by: skewed(200),
        kind: kinds[below(7)],
        at: below(9) ? 60 * round + below(99) : below(999),
        tags,
      });
    });
    (await writer.append(events)).forEach((seq, i) => {
      if (typeof seq !== 'number') return;
      present.delete(events[i].address ?? '');
      present.set(events[i].address ?? events[i].id, Object.assign(events[i], { seq }));
    });
    const doomed = [...present].filter(() => below(round === 33 ? 2 : 50) === 0);
    await writer.remove(
      doomed.map(([, event]) => event),
      'for now',
    );
    for (const [slot] of doomed) present.delete(slot);
    if (round % 7 === 0) {
      await nodes[0].close();
      nodes[0] = await IndexedStore.open(tables);
    }
    reader.head = tables.head;
    for (let run = 0; run < 3; run++) {
      const json = Object.assign({}, ...times(1 + below(3), () => fields[below(fields.length)]()));
      const [filter, after] = [filterOf(json), below(tables.head)];
      const expected = [...present.values()].filter((event) => matches(filter, event));
      found += expected.length;
      expect(idsOf(await logAll(reader, json, after))).toEqual(idsOf(expected.filter(({ seq }) => seq > after)));
      expect(await countAll(reader, [json, { ...json, kinds: json.kinds ?? [1] }])).toBe(expected.length);
      expect(idsOf(await queryAll(reader, json, { limit: 300 }))).toEqual(idsOf(expected.sort(newestFirst)));
    }
  }
  expect(found).toBeGreaterThan(10_000);
  expect(warnings).toHaveBeenCalledWith("the index's upkeep is put off: no room");
  expect(await checkIndex(nodes[1], false)).toEqual({ missing: 0, stray: 0 });
  await Promise.all(nodes.map((node) => node.close()));
}, 240_000);

const followList = (by: number, at: number) =>
  unsigned({ by, kind: 3, at, tags: times(4000, (i) => ['p', `${by} ${i}`]) });

test('a replaced list costs a few times its keys to write, and the room of old versions is given back', async () => {
  const { tables, store } = await filled(times(20, (by) => followList(by, 1)));
  const [before, write] = [await partBytes(tables), tables.write.bind(tables)];
  let written = 0;
  tables.write = (work) =>
    write(async (snapshot) => {
      const changes = await work(snapshot);
      for (const [, bytes] of changes?.parts ?? []) written += bytes.length;
      return changes;
    });
  for (let i = 0; i < 60; i++) {
    await store.append([followList(i % 20, 2 + i)]);
    await settle(tables);
  }
  expect(written / 60).toBeLessThan((6 * before) / 20);
  expect(await partBytes(tables)).toBeLessThan(2 * before);
  expect(await countAll(store, [{ '#p': ['7 7', '8 3999'] }])).toBe(2);
});

test('scrubbing leaves no key of a removed event, in a run or in the journal', async () => {
  const secrets = [1, 2].map((at) => unsigned({ by: 'secret', at }));
  const { tables, store } = await filled([secrets[0], ...times(9, (by) => followList(by, 1))]);
  await store.append([secrets[1]]);
  await store.remove(secrets, 'for now');
  const holdsKeys = async () => {
    const parts = (await tables.loadParts(await tables.partsIn([0, Infinity], Infinity))) as Uint8Array[];
    return secrets.map(({ idBytes }) => Buffer.concat(parts).includes(Buffer.from([0xff, ...idBytes.subarray(0, 4)])));
  };
  expect(await holdsKeys()).toEqual([true, true]);
  await store.scrub(1, store.head);
  expect([await holdsKeys(), await countAll(store, [{}])]).toEqual([[false, false], 9]);
});

test('runs are not merged into the last room of a disk, and are once there is more', async () => {
  let free = 2 ** 20;
  const tables = new MemoryTables();
  const store = await IndexedStore.open(tables, undefined, () => free);
  const runsAfter = async (flushes: number) => {
    for (let i = 0; i < 9 * flushes; i++) {
      await store.append([followList(store.head, 1)]);
      await settle(tables);
    }
    return (await new Versions().at(tables)).flushed.runs.length;
  };
  expect(await runsAfter(5)).toBe(5);
  free = Infinity;
  expect(await runsAfter(1)).toBe(1);
});

test("a query, a count and a resumed log read the records of their answer, and few others'", async () => {
  const news = ['t', 'news'];
  const replies = times(10, (i) => unsigned({ by: `quiet ${i}`, at: i, tags: [news, ['e', 'thread'], ['p', 'star']] }));
  const polls = times(10, (i) => unsigned({ by: i, kind: 1068, at: 10 + i, tags: [news] }));
  const articles = times(3000, (i) => unsigned({ kind: 30_023, at: 100 + i, tags: [['d', String(i)]] }));
  const chatter = times(12_000, (i) =>
    unsigned({ by: i % 500, at: 100 + i, tags: [news, ['p', 'star'], ['p', `${i % 999}`]] }),
  );
  const apart = times(3000, (i) =>
    unsigned({
      by: 'bot',
      at: 100 + i,
      tags: [
        ['t', i === 0 ? 'news' : 'ad'],
        ['p', 'other'],
      ],
    }),
  );
  const { tables, store } = await filled([...replies, ...polls, ...articles, ...chatter, ...apart]);
  const loads = [vi.spyOn(tables, 'load'), vi.spyOn(tables, 'loadRange')];
  const reading = async (work: () => Promise<number>) => {
    for (const load of loads) load.mockClear();
    const answer = await work();
    const pages = await Promise.all(loads.flatMap(({ mock }) => mock.results.map(({ value }) => value)));
    return [answer, pages.flat().length];
  };
  for (const [json, size] of [
    [{ '#t': ['news'], '#e': ['thread'] }, 10],
    [{ '#t': ['news'], kinds: [1068] }, 10],
    [{ authors: [keyOf('ada')], kinds: [30_023], '#d': ['0'] }, 1],
    [{ authors: times(500, keyOf), kinds: [1068, 1069, 1070, 1071, 1072] }, 10],
    [{ authors: times(10, (i) => keyOf(`quiet ${i}`)), '#p': ['star'] }, 10],
    [{ '#p': times(999, String), kinds: [1311] }, 0],
    [{ '#t': ['news'], '#p': ['other'] }, 1],
  ] as const) {
    expect(await reading(async () => (await queryAll(store, json)).length), JSON.stringify(json)).toEqual([size, size]);
    expect(await reading(async () => (await logAll(store, json)).length)).toEqual([size, size]);
  }
  for (const [json, size] of [
    [{ kinds: [1] }, 15_010],
    [{ '#p': ['star'], kinds: [1] }, 12_010],
    [{ authors: [keyOf(7), keyOf(8)], '#t': ['news'] }, 50],
  ] as const) {
    const [count, read] = await reading(() => countAll(store, [json]));
    expect(count).toBe(size);
    expect(read).toBeLessThan(10);
  }
});

test('a long walk through keys that do not match comes in several calls, and misses nothing', async () => {
  const wide = (name: string) => times(40, (i) => ['t', `${name} ${i}`]);
  const both = [0, 1500, 2999].map((at) =>
    unsigned({
      at,
      tags: [
        ['t', 'a 0'],
        ['p', 'b 0'],
      ],
    }),
  );
  const events = times(3000, (at) => unsigned({ at, tags: at % 2 ? wide('a') : wide('b').map(([, v]) => ['p', v]) }));
  const { store } = await filled([...events, ...both]);
  const json = { '#t': wide('a').map(([, value]) => value), '#p': wide('b').map(([, value]) => value) };
  const first = await store.query({ filter: filterOf(json), limit: 9, upTo: store.head, now: NOW });
  expect(first.events.length).toBeLessThan(3);
  expect(idsOf(await queryAll(store, json))).toEqual(idsOf(both).reverse());
  expect(await countAll(store, [json])).toBe(3);
});

test.each([
  ['a block', 3],
  ['a directory', 1],
  ["the journal's last row", FIRST_JOURNAL_PART],
])('damage to %s gives an error or a new index, and never a wrong answer', async (_, part) => {
  const { tables, store } = await filled(times(9, (by) => followList(by, 1)));
  const id = part === FIRST_JOURNAL_PART ? tables.mark : part;
  const [bytes] = (await tables.loadParts([id])) as [Uint8Array];
  bytes[20] ^= 1;
  await expect(checkIndex(store, false)).rejects.toThrow('the index is damaged');
  expect(await logAll(store)).toHaveLength(9);
  const reopened = await IndexedStore.open(tables);
  await checkIndex(reopened, true);
  expect(await checkIndex(store, false)).toEqual({ missing: 0, stray: 0 });
  expect(await queryAll(store, { '#p': ['0 0', '8 3999'] })).toHaveLength(2);
  expect(await partBytes(tables)).toBeLessThan(9 * 4005 * 40);
});
