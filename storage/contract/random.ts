// Random filters over random events, against a matcher that is written from the protocols' descriptions alone.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import type { EventRecord } from '../../src/event/record.js';
import { PROTOCOLS, type Protocol, type Tag } from '../../src/event/rules.js';
import { MAX_UINT64, secondsToNs } from '../../src/event/time.js';
import type { Store } from '../../src/relay/store.js';
import { assertIds, author, countAll, logAll, naiveOrder, queryAll } from './support.js';

interface PlainFilter {
  protocols?: Protocol[];
  ids?: string[];
  authors?: string[];
  kinds?: number[];
  tags?: Record<string, string[]>;
  since?: bigint;
  until?: bigint;
}

const KINDS = [0, 1, 7, 10_001, 30_001];
const KEYS = ['t', 'd', 'topic'];
const VALUES = ['', 'a', 'A', 'a\0', 'a:b', 'é', `${'x'.repeat(600)}1`, `${'x'.repeat(600)}2`];

function naiveMatch(filter: PlainFilter, event: EventRecord): boolean {
  const values = (tag: Tag): Tag => (event.protocol === 'aether' ? tag.slice(1) : tag.slice(1, 2));
  const hasTag = ([key, wanted]: [string, string[]]): boolean =>
    event.tags.some((tag) => tag[0] === key && values(tag).some((value) => wanted.includes(value)));
  return (
    (filter.protocols?.includes(event.protocol) ?? true) &&
    (filter.ids?.includes(event.id) ?? true) &&
    (filter.authors?.some((prefix) => event.pubkey.startsWith(prefix)) ?? true) &&
    (filter.kinds?.includes(event.kind) ?? true) &&
    event.createdAt >= (filter.since ?? 0n) &&
    event.createdAt <= (filter.until ?? MAX_UINT64) &&
    Object.entries(filter.tags ?? {}).every(hasTag)
  );
}

function naiveSlot({ protocol, kind, pubkey, tags, id }: EventRecord): string {
  if (protocol === 'anp2') return id;
  if (kind >= 30_000) return [protocol, kind, pubkey, tags.find(([key]) => key === 'd')?.[1] ?? ''].join();
  return kind >= 10_000 || (protocol === 'nostr' && kind === 0) ? [protocol, kind, pubkey].join() : id;
}

export async function agreesWithNaiveMatcher(store: Store): Promise<void> {
  let draws = 0;
  const below = (bound: number): number => createHash('sha256').update(String(draws++)).digest().readUInt32BE() % bound;
  const oneOf = <Item>(items: readonly Item[]): Item => items[below(items.length)] as Item;
  const upTo = <Item>(most: number, make: () => Item): Item[] => Array.from({ length: below(most + 1) }, make);
  const time = (): bigint => secondsToNs(below(13));
  const values = (): string[] => upTo(3, () => oneOf(VALUES));

  const authors = PROTOCOLS.flatMap((protocol) => ['ada', 'bob', 'cy'].map((name) => author(name, protocol)));
  const events = Array.from({ length: 600 }, () =>
    oneOf(authors).sign({ kind: oneOf(KINDS), createdAt: time(), tags: upTo(4, () => [oneOf(KEYS), ...values()]) }),
  );
  for (let i = 0; i < events.length; i += 37) await store.append(events.slice(i, i + 37));
  const oldestFirst = events.toSorted(naiveOrder).reverse();
  const winners = new Map(oldestFirst.map((event) => [naiveSlot(event), event]));
  const kept = events.filter((event) => winners.get(naiveSlot(event)) === event);

  const fields: (() => PlainFilter)[] = [
    () => ({ protocols: upTo(3, () => oneOf(PROTOCOLS)) }),
    () => ({ ids: upTo(60, () => oneOf(events).id) }),
    () => ({ authors: upTo(4, () => oneOf(authors).pubkey.slice(0, oneOf([64, 64, 64, 1, 3, 10, 11]))) }),
    () => ({ kinds: upTo(4, () => oneOf(KINDS)) }),
    () => ({ tags: Object.fromEntries(upTo(2, () => [oneOf(KEYS), values()])) }),
    () => ({ since: time() }),
    () => ({ until: oneOf([time(), MAX_UINT64]) }),
  ];
  let found = 0;
  for (let run = 0; run < 250; run++) {
    const filter: PlainFilter = Object.assign({}, ...upTo(2, () => oneOf(fields)()), oneOf(fields)());
    const expected = kept.filter((event) => naiveMatch(filter, event));
    found += expected.length;
    if (store.count) assert.equal(await countAll(store, [filter]), expected.length);
    await assertIds(logAll(store, filter), expected);
    await assertIds(queryAll(store, filter, { limit: oneOf([7, 50, 1000]) }), expected.sort(naiveOrder));
  }
  assert.ok(found > 5000, 'the filters found too little to show anything');
}
