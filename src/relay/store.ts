import type { Filter } from '../event/filter/filter.js';
import type { EventRecord } from '../event/record.js';
import type { Protocol } from '../event/rules.js';

/** `fsync`: acknowledged means synced to disk. `os`: it survives a killed process, but not a power cut. */
export const DURABILITIES = ['fsync', 'os'] as const;
export type Durability = (typeof DURABILITIES)[number];

/** The number that the event was stored under, or why it was not stored. */
export type AppendResult = number | 'duplicate' | 'superseded' | 'deleted';

/** A place in the newest-first order. */
export interface Position {
  readonly createdAt: bigint;
  readonly id: string;
  /**
   * The store's head when the reader came here. A store that gives it out can then make up for the addresses that
   * have been replaced since, and so have moved from ahead of the reader to behind it.
   */
  readonly asOf?: number | undefined;
}

export function comesAfter(event: Position, { createdAt, id }: Position): boolean {
  return event.createdAt < createdAt || (event.createdAt === createdAt && event.id > id);
}

export interface QueryRequest {
  readonly filter: Filter;
  /** At most this many events; the filter's own limit is not read. */
  readonly limit: number;
  /**
   * Events numbered above this are left out, unless they have an address: the version that such an event replaced
   * is gone, and a reader must not be left with neither.
   */
  readonly upTo: number;
  /** Only events that come after this place. */
  readonly after?: Position | undefined;
  /** Milliseconds; events that have expired by then are left out. */
  readonly now: number;
  /** What the earlier calls for the same filters have cost, so that a store can let cheap answers go first. */
  readonly spentMs?: number | undefined;
}

export interface QueryPage {
  readonly events: EventRecord[];
  /** Where to go on from; absent once nothing is left. A page may be short or empty and still have one. */
  readonly next?: Position | undefined;
  /** For going on from one of the events. */
  readonly asOf?: Position['asOf'];
  /** Where each event stands, on a page of versions that take the place of those they replaced. */
  readonly places?: readonly Position[] | undefined;
  /** How long the call took, less any wait for its turn. */
  readonly workMs?: number | undefined;
}

export interface CountRequest extends Omit<QueryRequest, 'filter' | 'limit'> {
  /** An event that matches several counts once. */
  readonly filters: readonly Filter[];
  /** Of each protocol, the kinds that a reader may be refused. */
  readonly guarded: Readonly<Record<Protocol, readonly number[] | 'all'>>;
}

export interface CountPage extends Pick<QueryPage, 'next' | 'workMs'> {
  readonly count: number;
  /** Matches that are not in `count`, for the relay to judge: at least those of guarded kinds, and all copies. */
  readonly events: EventRecord[];
}

export interface LogRequest {
  readonly filters: readonly Filter[];
  /** Numbers above `after`, up to and including `upTo`. */
  readonly after: number;
  readonly upTo: number;
  readonly now: number;
  readonly spentMs?: QueryRequest['spentMs'];
}

export interface LogPage {
  readonly events: EventRecord[];
  /** The log was read through this number, which is `upTo` once nothing is left. */
  readonly through: number;
}

/** Reads a stretch of the log, a page at a time. */
export async function* logPages(store: Pick<Store, 'log'>, request: LogRequest): AsyncGenerator<LogPage> {
  for (let { after } = request; after < request.upTo; ) {
    const page = await store.log({ ...request, after });
    yield page;
    after = page.through;
  }
}

/** Reads every match, a page at a time. */
export async function* queryPages(store: Pick<Store, 'query'>, request: QueryRequest): AsyncGenerator<EventRecord[]> {
  let { after } = request;
  do {
    const page = await store.query({ ...request, after });
    yield page.events;
    after = page.next;
  } while (after);
}

/** After `for good`, the store answers `deleted` when the event comes again. After `for now`, it takes it anew. */
export type Removal = 'for now' | 'for good';

/** What a store offers that other relays write to as well. Its numbers must become visible in their order. */
export interface Sharing {
  /** The highest number that any of them has given out. */
  latest(): Promise<number>;
  /** Writes a named value if it is still `expected`, and says whether it did. */
  swapState(key: string, expected: string | undefined, value: string): Promise<boolean>;
}

export interface WordIndexState {
  /** How many of the log's numbers a search has to scan. */
  readonly unindexed: number;
  readonly bytes: number;
  /** Why the last attempt to extend it failed, if it did. */
  readonly failure?: string | undefined;
}

/** A numbered log of verified events. Every event that it returns has its `seq` set. */
export interface Store {
  /** Random and fixed for the store's life, so that another store's cursor is told apart. */
  readonly id: string;
  /** The highest number given out so far, or 0. Numbers rise and are never used twice. */
  readonly head: number;
  readonly shared?: Sharing | undefined;
  /**
   * Applies the events in order, with replacement and deletion, all or none of them. Resolves once they are as
   * durable as the store was opened to make them. The relay has one call under way at a time. A call that fails may
   * still have taken effect, but only as a whole, and `head` shows that after the next call.
   */
  append(events: readonly EventRecord[]): Promise<AppendResult[]>;
  /** Matches, newest first and the lower id first at equal times. One call does a bounded amount of work. */
  query(request: QueryRequest): Promise<QueryPage>;
  /** Bounded like `query`. Without it, the relay counts by reading every match. */
  count?(request: CountRequest): Promise<CountPage>;
  /** Events that match any of the filters, in the order that they were stored. Bounded like `query`. */
  log(request: LogRequest): Promise<LogPage>;
  /** Up to `limit` of the stored events that have expired by `now`. None means that there are none. */
  expired(now: number, limit: number): Promise<EventRecord[]>;
  /** Removes those of the events that are stored, all or none of them and durably. It may raise `head`. */
  remove(events: readonly EventRecord[], removal: Removal): Promise<void>;
  /** Small named values that live and die with the log, such as how far a follower has read it. */
  readState(key: string): Promise<string | undefined>;
  writeState(key: string, value: string): Promise<void>;
  /** Starts or drops an index for searches. A store that has this method is trusted to honour a filter's `search`. */
  keepWordIndex?(wanted: boolean): Promise<void>;
  /** Undefined while it keeps none. */
  wordIndexState?(): Promise<WordIndexState | undefined>;
  /** Finishes the calls under way first. */
  close(): Promise<void>;
}
