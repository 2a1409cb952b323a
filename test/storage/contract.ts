import fc from 'fast-check';
import { expect, test } from 'vitest';
import { EventRecord } from '../../src/event/record.js';
import { PROTOCOLS } from '../../src/event/rules.js';
import type { Position, Store } from '../../src/relay/store.js';
import { author, filterOf, idsOf, SECOND } from '../support/records.js';

const NOW = 2_000_000;

export async function queryAll(store: Store, json: object = {}, { limit = 1000, upTo = store.head, now = NOW } = {}) {
  const events: EventRecord[] = [];
  let after: Position | undefined;
  do {
    const page = await store.query({ filter: filterOf(json), limit, upTo, after, now });
    expect(page.events.length).toBeLessThanOrEqual(limit);
    events.push(...page.events);
    after = page.next;
  } while (after);
  return events;
}

async function logAll(store: Store, json: object = {}, from = 0) {
  const events: EventRecord[] = [];
  for (let after = from; after < store.head; ) {
    const page = await store.log({ filters: [filterOf(json)], after, upTo: store.head, now: NOW });
    events.push(...page.events);
    after = page.through;
  }
  return events;
}

// Written from the protocol descriptions, sharing nothing with the product's matcher.
function naiveMatch(filter: any, event: EventRecord) {
  const values = (tag: readonly string[]) => (event.protocol === 'aether' ? tag.slice(1) : tag.slice(1, 2));
  const hasTag = ([key, wanted]: [string, any]) =>
    event.tags.some((tag) => tag[0] === key && values(tag).some((value) => wanted.includes(value)));
  return (
    (filter.protocols?.includes(event.protocol) ?? true) &&
    (filter.ids?.includes(event.id) ?? true) &&
    (filter.authors?.some((prefix: string) => event.pubkey.startsWith(prefix)) ?? true) &&
    (filter.kinds?.includes(event.kind) ?? true) &&
    event.createdAt >= (filter.since ?? 0n) &&
    event.createdAt <= (filter.until ?? 2n ** 64n) &&
    Object.entries(filter.tags ?? {}).every(hasTag)
  );
}

const naiveOrder = (a: EventRecord, b: EventRecord) => Number(b.createdAt - a.createdAt) || (a.id < b.id ? -1 : 1);

function naiveSlot({ protocol, kind, pubkey, tags, id }: EventRecord) {
  if (protocol === 'anp2') return id;
  if (kind >= 30_000) return [protocol, kind, pubkey, tags.find(([key]) => key === 'd')?.[1] ?? ''].join();
  return kind >= 10_000 || (protocol === 'nostr' && kind === 0) ? [protocol, kind, pubkey].join() : id;
}

/** What every backend must do. `open` gives an empty store that is closed when the test ends. */
export function storeContract(open: () => Promise<Store>) {
  const [ada, nostrAda, nostrBob] = [author('ada'), author('ada', 'nostr'), author('bob', 'nostr')];
  const at = (seconds: number) => BigInt(seconds) * SECOND;

  test('numbers events in order, knows duplicates, and returns the bytes that it was given', async () => {
    const store = await open();
    const events = [ada.sign({ content: Uint8Array.of(0, 255) }), nostrAda.sign({ content: '\0 🌍' })];
    expect(await store.append([...events, events[0]])).toEqual([1, 2, 'duplicate']);
    expect(await store.append([events[1]])).toEqual(['duplicate']);
    expect(store.head).toBe(2);
    const logged = await logAll(store);
    expect(logged.map(({ seq, bytes }) => [seq, [...bytes]])).toEqual(events.map((e, i) => [i + 1, [...e.bytes]]));
    expect(idsOf(await logAll(store, {}, 1))).toEqual([events[1].id]);
  });

  test('the newer version wins a replacement, and the lower id wins a tie', async () => {
    const store = await open();
    const old = ada.sign({ kind: 10_001, createdAt: at(1) });
    const [low, high] = [0, 1].map(() => ada.sign({ kind: 10_001, createdAt: at(2) })).sort(naiveOrder);
    expect(await store.append([old, high, low, high, old])).toEqual([1, 2, 3, 'superseded', 'superseded']);
    expect(idsOf(await queryAll(store))).toEqual([low.id]);
    expect(idsOf(await logAll(store))).toEqual([low.id]);
  });

  test('a query up to a number leaves out later events, but not a replacement of what it would have found', async () => {
    const store = await open();
    const replacement = ada.sign({ kind: 10_001, createdAt: at(2) });
    await store.append([ada.sign({ kind: 10_001, createdAt: at(1) }), ada.sign(), replacement]);
    expect(idsOf(await queryAll(store, {}, { upTo: 1 }))).toEqual([replacement.id]);
  });

  test.each(['before', 'after'])('a Nostr deletion holds when it arrives %s its targets', async (order) => {
    const store = await open();
    const article = (seconds: number, d: string) =>
      nostrAda.sign({ kind: 30_023, createdAt: at(seconds), tags: [['d', d]] });
    const gone = [nostrAda.sign(), article(5, 'a:b')];
    const kept = [nostrBob.sign(), article(6, 'later'), article(1, 'a'), ada.sign(), nostrAda.sign({ kind: 5 })];
    const tags = [
      ...[gone[0], kept[0], kept[3], kept[4]].map(({ id }) => ['e', id]),
      ...['a:b', 'later'].map((d) => ['a', `30023:${nostrAda.pubkey}:${d}`]),
    ];
    const request = nostrAda.sign({ kind: 5, createdAt: at(5), tags });
    await store.append(order === 'before' ? [request, ...gone, ...kept] : [...gone, ...kept, request]);
    expect(idsOf(await queryAll(store)).sort()).toEqual(idsOf([...kept, request]).sort());
    expect(await store.append(gone)).toEqual(['deleted', 'deleted']);
  });

  test('an expired event is not returned, unless it is an ANP2 one', async () => {
    const store = await open();
    const events = PROTOCOLS.map((protocol) => author('ada', protocol).sign({ tags: [['expiration', '2000']] }));
    await store.append(events);
    expect(await queryAll(store, {}, { now: NOW - 1 })).toHaveLength(3);
    expect(idsOf(await queryAll(store))).toEqual([events[2].id]);
    expect(idsOf(await logAll(store))).toEqual([events[2].id]);
  });

  test('ids that agree at both ends are told apart, ordered and paged', async () => {
    const store = await open();
    const events = [3, 1, 4, 0, 2].map((middle) => {
      const id = new Uint8Array(32).fill(7).fill(middle, 16, 17);
      const fields = { pubkey: id, sig: new Uint8Array(64), kind: 1, createdAt: 5n, tags: [], content: '' };
      return EventRecord.from('aether', { id, ...fields });
    });
    expect(await store.append(events)).toEqual([1, 2, 3, 4, 5]);
    expect(idsOf(await queryAll(store, {}, { limit: 2 }))).toEqual(idsOf(events).sort());
    expect(idsOf(await queryAll(store, { ids: [events[2].id] }))).toEqual([events[2].id]);
    expect(idsOf(await queryAll(store, { authors: [events[2].pubkey] }))).toEqual([events[2].id]);
  });

  test('large results come in bounded pages, and whole', async () => {
    const store = await open();
    const events = Array.from({ length: 12 }, (_, i) =>
      ada.sign({ createdAt: BigInt(99 - i), content: 'x'.repeat(300_000) }),
    );
    await store.append(events);
    const first = await store.query({ filter: filterOf(), limit: 100, upTo: store.head, now: NOW });
    expect(first.events.length).toBeLessThan(4);
    expect(idsOf(await queryAll(store))).toEqual(idsOf(events));
    expect(idsOf(await logAll(store))).toEqual(idsOf(events));
  });

  test('keeps named state', async () => {
    const store = await open();
    expect(await store.readState('cursor')).toBeUndefined();
    for (const value of ['1', '2']) await store.writeState('cursor', value);
    expect(await store.readState('cursor')).toBe('2');
  });

  test('random filters over random events agree with a naive matcher', async () => {
    const store = await open();
    const authors = PROTOCOLS.flatMap((protocol) => ['ada', 'bob', 'cy'].map((name) => author(name, protocol)));
    const kind = fc.constantFrom(0, 1, 7, 10_001, 30_001);
    const key = fc.constantFrom('t', 'd', 'topic');
    const value = fc.constantFrom('', 'a', 'A', 'a\0', 'a:b', 'é', `${'x'.repeat(600)}1`, `${'x'.repeat(600)}2`);
    const time = fc.integer({ min: 0, max: 12 }).map(at);
    const tag = fc.tuple(key, fc.array(value, { maxLength: 3 })).map(([name, values]) => [name, ...values]);
    const body = fc.record({ kind, createdAt: time, tags: fc.array(tag, { maxLength: 4 }) });
    const events = fc.sample(fc.tuple(fc.constantFrom(...authors), body), 600).map(([by, fields]) => by.sign(fields));
    for (let i = 0; i < events.length; i += 37) await store.append(events.slice(i, i + 37));
    const winners = new Map(
      events
        .toSorted(naiveOrder)
        .reverse()
        .map((event) => [naiveSlot(event), event]),
    );
    const kept = events.filter((event) => winners.get(naiveSlot(event)) === event);

    const few = <T>(item: fc.Arbitrary<T>) => fc.array(item, { maxLength: 4 });
    const prefix = fc
      .tuple(fc.constantFrom(...authors), fc.constantFrom(64, 64, 64, 1, 3, 10, 11))
      .map(([{ pubkey }, length]) => pubkey.slice(0, length));
    const fields = {
      protocols: fc.subarray([...PROTOCOLS]),
      ids: fc.array(fc.constantFrom(...idsOf(events)), { maxLength: 60, size: 'max' }),
      authors: few(prefix),
      kinds: few(kind),
      tags: fc.dictionary(key, few(value), { maxKeys: 2 }),
      since: time,
      until: fc.oneof(time, fc.constant(2n ** 64n - 1n)),
    };
    const filters = fc
      .tuple(fc.record(fields), fc.subarray(Object.keys(fields), { maxLength: 3 }))
      .map(([all, used]) => Object.fromEntries(Object.entries(all).filter(([name]) => used.includes(name))));
    let found = 0;
    const agrees = async (filter: object, limit: number) => {
      const expected = kept.filter((event) => naiveMatch(filter, event));
      found += expected.length;
      expect(idsOf(await logAll(store, filter))).toEqual(idsOf(expected));
      expect(idsOf(await queryAll(store, filter, { limit }))).toEqual(idsOf(expected.sort(naiveOrder)));
    };
    await fc.assert(fc.asyncProperty(filters, fc.constantFrom(7, 50, 1000), agrees), { numRuns: 250 });
    expect(found).toBeGreaterThan(5000);
  });
}
