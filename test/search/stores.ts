// What the word index must do on every backend, held against a search that is written from the manual alone.
import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { EventRecord } from '../../src/event/record.js';
import { naiveOrder } from '../../storage/contract/support.js';
import type { ManagedStore } from '../../storage/indexed/managed.js';
import { until } from '../support/doors.js';
import { idsOf, logAll, queryAll, SECOND } from '../support/records.js';
import { cleanUp } from '../support/relay.js';

const sha256 = (text: string) => createHash('sha256').update(text).digest();
let made = 0;

/** A store checks no signature, so these have none. */
export function note(content: string, { protocol = 'nostr', kind = 1, by = 0, at = made, tags = [] }: any = {}) {
  const [id, pubkey, sig] = [sha256(`id ${made++}`), sha256(`key ${by}`), new Uint8Array(64)];
  return EventRecord.from(protocol, { id, pubkey, sig, kind, createdAt: BigInt(at) * SECOND, tags, content });
}

export const notes = (count: number, text: (i: number) => string) =>
  Array.from({ length: count }, (_, i) => note(text(i)));
export const indexed = (store: ManagedStore) =>
  until(async () => ((await store.wordIndexState())?.unindexed ?? Infinity) < 128);
export const bytesOf = async (store: ManagedStore) => (await store.wordIndexState())?.bytes;

export function searchesWhatItStores(open: () => Promise<ManagedStore>) {
  const opened = async () => {
    const store = await open();
    cleanUp(() => store.close());
    await store.keepWordIndex(true);
    return store;
  };

  test('random searches find what a scan would, before, during and after indexing, and with no index', async () => {
    let draws = 0;
    const below = (bound: number) => sha256(String(draws++)).readUInt32BE() % bound;
    const oneOf = (items: any[]) => items[below(items.length)];
    const word = () => `${oneOf(['w', 'w', 'ж'])}${below(1 + below(1 + below(200)))}`;
    const run = (length: number) => Array.from({ length }, () => oneOf([...'東京都の猫タワ'])).join('');
    const make = () =>
      note([word(), word(), run(below(6)), word()].join(' '), {
        protocol: oneOf(['nostr', 'nostr', 'aether']),
        kind: oneOf([1, 1, 1, 7, 30_023]),
        by: below(1 + below(20)),
        // Mostly in order, with ties, and some long before.
        at: below(5) === 0 ? below(500) : Math.floor(draws / 100),
        tags: [
          ['d', `${draws}`],
          ['t', oneOf(['a', 'b'])],
        ],
      });
    const store = await opened();
    let events: EventRecord[] = [];
    const add = async (count: number) => {
      const more = Array.from({ length: count }, make);
      events.push(...more);
      await store.append(more);
    };
    let found = 0;
    const compare = async (runs: number) => {
      const texts = new Map(events.map((event) => [event, event.text]));
      for (let i = 0; i < runs; i++) {
        const [words, part] = oneOf([
          [[word()], ''],
          [[word()], ''],
          [[word(), word()], ''],
          [[], run(1 + below(4))],
          [[word()], run(2)],
        ]);
        const [{ pubkey, kind, protocol, createdAt, id }, other] = [oneOf(events), oneOf(events)];
        const [fields, fits] = oneOf([
          [{}, () => true],
          [{}, () => true],
          [{ kinds: [kind], protocols: [protocol] }, (event) => event.kind === kind && event.protocol === protocol],
          [{ authors: [pubkey] }, (event) => event.pubkey === pubkey],
          [{ '#t': ['a'] }, (event) => event.tags[1][1] === 'a'],
          [{ ids: [id, other.id] }, (event) => event.id === id || event === other],
          [{ since: createdAt }, (event) => event.createdAt >= createdAt],
          [{ until: createdAt }, (event) => event.createdAt <= createdAt],
        ]);
        const has = (text: string) => text.includes(part) && words.every((each) => text.split(' ').includes(each));
        const expected = events.filter((event) => fits(event) && has(texts.get(event)));
        const filter = { ...fields, search: [...words, part].join(' ').toUpperCase() };
        const after = oneOf([0, below(store.head)]);
        const logged = await logAll(store, filter, after);
        const before = (await logAll(store, filter)).filter(({ seq }) => seq <= after);
        expect(idsOf([...before, ...logged]), filter.search).toEqual(idsOf(expected));
        const limit = expected.length < 100 ? oneOf([1, 7]) : oneOf([50, 1000]);
        expect(idsOf(await queryAll(store, filter, { limit })), filter.search).toEqual(
          idsOf(expected.sort(naiveOrder)),
        );
        found += expected.length;
      }
    };
    for (const count of [600, 200, 200]) await add(count).then(() => indexed(store));
    await add(50);
    await compare(40);
    await add(2100);
    await compare(4);
    const removed = new Set(events.filter(() => below(3) === 0));
    await store.remove([...removed], 'for now');
    events = events.filter((event) => !removed.has(event));
    await indexed(store);
    await compare(40);
    await store.keepWordIndex(false);
    expect(await store.wordIndexState()).toBeUndefined();
    await compare(4);
    await store.keepWordIndex(true);
    await indexed(store);
    await compare(10);
    expect(found).toBeGreaterThan(1000);
    expect(await store.checkWordIndex(false)).toBe(0);
  });

  test('a rare word takes one call, however many events lack it', async () => {
    const [store, rare] = [await opened(), note('a rare bird')];
    await store.append([rare, ...notes(4500, (i) => `sparrow ${i}`)]);
    await indexed(store);
    let calls = 0;
    const counting = {
      head: store.head,
      query: (request) => ++calls && store.query(request),
      log: (request) => ++calls && store.log(request),
    };
    const answers = [await queryAll(counting, { search: 'rare' }), await logAll(counting, { search: 'rare' })];
    expect([...answers.map(idsOf), calls]).toEqual([[rare.id], [rare.id], 2]);
  });

  test('replaced and removed events leave the index, and ciphertext never enters it', async () => {
    const store = await opened();
    await store.append(Array.from({ length: 200 }, (_, i) => note(`secret ${i}`, { kind: 4 })));
    await indexed(store);
    expect(await bytesOf(store)).toBe(0);
    const profiles = (content: string) => Array.from({ length: 200 }, (_, by) => note(content, { kind: 0, by }));
    const pruned = notes(200, (i) => `old ${i}`);
    await store.append([...profiles('baker'), ...pruned]);
    await indexed(store);
    expect(await bytesOf(store)).toBeGreaterThan(400 * 18);
    await store.append(profiles(''));
    await store.remove(pruned, 'for now');
    await until(async () => (await bytesOf(store)) === 0);
  });

  test('a scrub takes even one event out of the index at once', async () => {
    const [store, doomed] = [await opened(), note('one two three')];
    await store.append([...notes(200, () => 'other'), doomed]);
    await indexed(store);
    const before = await bytesOf(store);
    await store.remove([doomed], 'for good');
    await store.scrub(201, 201);
    // Its entry, and three words of a hash, a length and an offset.
    expect(before - (await bytesOf(store))).toBe(18 + 3 * (4 + 1 + 2));
  });
}
