import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import type { Filter } from '../../src/event/filter/filter.js';
import { parseFilters } from '../../src/event/filter/parse.js';
import type { EventRecord } from '../../src/event/record.js';
import { type EventBody, PROTOCOLS, type Protocol } from '../../src/event/rules.js';
import { createSigner, signEvent } from '../../src/event/sign.js';
import { secondsToNs } from '../../src/event/time.js';
import { DEFAULT_LIMITS } from '../../src/relay/limits.js';
import { type CountPage, logPages, type Position, queryPages, type Store } from '../../src/relay/store.js';

/** Each gets an empty store, and throws if that misbehaves. */
export type Cases = Record<string, (store: Store) => Promise<void>>;

export interface Author {
  readonly pubkey: string;
  sign(body?: Partial<EventBody>): EventRecord;
}

/** The clock that reads are made by, in milliseconds. */
export const NOW = 2_000_000;
let made = 0;

/** The same name always gives the same key. Each event gets new content unless some is given. */
export function author(name: string, protocol: Protocol = 'aether'): Author {
  const signer = createSigner(protocol, createHash('sha256').update(name).digest());
  const usual = { kind: 1, createdAt: secondsToNs(1000), tags: [] };
  return {
    pubkey: Buffer.from(signer.publicKey).toString('hex'),
    sign: (body) => signEvent(signer, { ...usual, content: `event ${made++}`, ...body }),
  };
}

export function filterOf(json: object = {}): Filter {
  return parseFilters({ protocols: PROTOCOLS, ...json }, 'query', DEFAULT_LIMITS)[0] as Filter;
}

export function idsOf(events: readonly EventRecord[]): string[] {
  return events.map(({ id }) => id);
}

export async function queryAll(
  store: Pick<Store, 'query' | 'head'>,
  json: object = {},
  { limit = 1000, upTo = store.head, now = NOW }: { limit?: number; upTo?: number; now?: number } = {},
): Promise<EventRecord[]> {
  const events: EventRecord[] = [];
  for await (const page of queryPages(store, { filter: filterOf(json), limit, upTo, now })) {
    assert.ok(page.length <= limit, 'a page is longer than its limit');
    events.push(...page);
  }
  return events;
}

export async function logAll(store: Pick<Store, 'log' | 'head'>, json: object = {}, after = 0): Promise<EventRecord[]> {
  const events: EventRecord[] = [];
  const request = { filters: [filterOf(json)], after, upTo: store.head, now: NOW };
  for await (const page of logPages(store, request)) events.push(...page.events);
  return events;
}

/** Counts as the relay does for a reader who may have everything. */
export async function countAll(store: Pick<Store, 'count' | 'head'>, filters: readonly object[]): Promise<number> {
  const guarded = { aether: [], nostr: [], anp2: [] };
  const request = { filters: filters.map(filterOf), upTo: store.head, now: NOW, guarded };
  let count = 0;
  let after: Position | undefined;
  do {
    const page = (await store.count?.({ ...request, after })) as CountPage;
    count += page.count + page.events.length;
    after = page.next;
  } while (after);
  return count;
}

export async function assertIds(found: Promise<EventRecord[]>, expected: readonly EventRecord[]): Promise<void> {
  assert.deepEqual(idsOf(await found), idsOf(expected));
}

/** Written from the protocols' descriptions, sharing nothing with the product's own order. */
export function naiveOrder(a: EventRecord, b: EventRecord): number {
  return Number(b.createdAt - a.createdAt) || (a.id < b.id ? -1 : 1);
}
