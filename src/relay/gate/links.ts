// What the kinds of copy have in common.
import { type Filter, tagged } from '../../event/filter/filter.js';
import { EventRecord } from '../../event/record.js';
import type { ProtocolRules } from '../../event/rules.js';
import { type Position, queryPages, type Store } from '../store.js';

export type Shelf = Pick<Store, 'query' | 'readState'>;
export type Identity = Pick<EventRecord, 'id' | 'pubkey' | 'protocol'>;

/** One step from a copy towards what it was made from. */
export interface Link {
  readonly source: EventRecord;
  /** The copy has less in it than its source, on purpose. */
  readonly isReduced?: boolean;
}

/** A copy under its source's id and author, for a source that is not here, or whose content is beside the point. */
export class StandIn extends EventRecord {
  constructor(
    private readonly copy: EventRecord,
    private readonly identity: Identity,
  ) {
    super(copy.bytes);
    const { id, pubkey, protocol } = identity;
    // Not the source itself, which may be large.
    Object.assign(this, { protocol, identity: { id, pubkey, protocol } });
  }

  override get id(): string {
    return this.identity.id;
  }

  override get pubkey(): string {
    return this.identity.pubkey;
  }

  override get rules(): ProtocolRules {
    return this.copy.rules;
  }
}

const PAGE_EVENTS = 1000;
/** Anyone can publish events with the tags that are looked for, and must not make every read of a copy slow. */
const MAX_EVENTS_READ = 20_000;
const MAX_EVENTS_PER_VALUE = 8;
const ANY_NUMBER = Number.MAX_SAFE_INTEGER;

type Search = Omit<Filter, 'limit'>;

/** `now` is 0 to include what has expired. Each page is read when it is asked for. */
export function storedPages(store: Shelf, filter: Search, limit: number, now = 0): AsyncGenerator<EventRecord[]> {
  return queryPages(store, { filter: { ...filter, limit: Infinity }, limit, upTo: ANY_NUMBER, now });
}

export async function* storedMatches(
  store: Shelf,
  filter: Search,
  now = 0,
  most = MAX_EVENTS_READ,
): AsyncGenerator<EventRecord> {
  let left = most;
  for await (const page of storedPages(store, filter, PAGE_EVENTS, now)) {
    yield* page;
    left -= page.length;
    if (left <= 0) return;
  }
}

export async function anyMatch(store: Shelf, search: Search, upTo = ANY_NUMBER): Promise<EventRecord | undefined> {
  for await (const [event] of queryPages(store, { filter: { ...search, limit: 1 }, limit: 1, upTo, now: 0 }))
    if (event) return event;
  return undefined;
}

/** The match with the lowest number, found by halving. Not for kinds that have an address, which `upTo` lets through. */
export async function firstStored(store: Shelf, search: Search): Promise<EventRecord | undefined> {
  let first = await anyMatch(store, search);
  for (let noneUpTo = 0; first && first.seq - noneUpTo > 1; ) {
    const middle = Math.floor((noneUpTo + first.seq) / 2);
    const earlier = await anyMatch(store, search, middle);
    if (earlier) first = earlier;
    else noneUpTo = middle;
  }
  return first;
}

/**
 * The matches that have one of the values in a tag. Anyone can publish any number of those, which must neither make this
 * slow nor crowd out another value's. So a value with many is added to `crowded`, and is the caller's to ask about.
 */
export async function* taggedMatches(
  store: Shelf,
  search: Search,
  key: string,
  values: Iterable<string>,
  crowded: Set<string>,
): AsyncGenerator<EventRecord> {
  const counts = new Map(Array.from(values, (value) => [value, 0]));
  for (let after: Position | undefined; counts.size > 0; ) {
    const filter = { ...search, tags: tagged(key, counts.keys()), limit: Infinity };
    const limit = Math.min(PAGE_EVENTS, (MAX_EVENTS_PER_VALUE + 1) * counts.size);
    const page = await store.query({ filter, limit, upTo: ANY_NUMBER, now: 0, after });
    for (const event of page.events) {
      yield event;
      for (const [name, value = ''] of event.tags) {
        const count = name === key ? counts.get(value) : undefined;
        if (count === MAX_EVENTS_PER_VALUE) counts.delete(value) && crowded.add(value);
        else if (count !== undefined) counts.set(value, count + 1);
      }
    }
    after = page.next;
    if (!after) return;
  }
}
