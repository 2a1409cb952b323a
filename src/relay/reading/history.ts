import { encodeUtf8, sha256, toHex } from '../../event/bytes/platform.js';
import type { Filter } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import type { Core } from '../core.js';
import type { Client } from '../policy.js';
import { comesAfter, type Position, type QueryPage } from '../store.js';
import type { Turn } from '../turn.js';
import { Reads } from './reads.js';
import { searched } from './searched.js';

/** Whether every stored match was sent, or a limit cut some off. Finding out is not always worth another read. */
export type Completeness = 'finish' | 'more' | 'unknown';

export interface HistoryOptions {
  /** For each filter, the place in the newest-first order to go on from. */
  readonly after?: readonly (Position | undefined)[] | undefined;
  /** Called after the last page. `stops` has, for each filter that reached its limit, the place where it did. */
  readonly onEnd?: (completeness: Completeness, stops: readonly (Position | undefined)[]) => void;
  /** A door's own view, applied with the read check and so before each filter's limit. */
  readonly accept?: ((event: EventRecord) => boolean) | undefined;
}

const MAX_PAGE_EVENTS = 1000;
const MAX_MERGE_BYTES = 1024 * 1024;
/** What one history may hold beside the page that it is working on, however many filters it has. */
const MAX_HELD_BYTES = 4 * 1024 * 1024;
const MAX_ADDRESSES = 50_000;
const MAX_ADDRESS_LENGTH = 200;

/** Filters are read apart, so one may find the version that another's has replaced. */
class AddressesSent {
  readonly #sent = new Set<string>();

  /** Returns whether this is the first of its address. */
  add({ address }: EventRecord): boolean {
    if (address === undefined) return true;
    const key = address.length > MAX_ADDRESS_LENGTH ? toHex(sha256(encodeUtf8(address))) : address;
    if (this.#sent.has(key)) return false;
    if (this.#sent.size < MAX_ADDRESSES) this.#sent.add(key);
    return true;
  }
}

/** One filter's matches. */
class Source {
  wanted: number;
  pageSize: number;
  /** Read and not yet passed on, the next one last. */
  held: EventRecord[] = [];
  heldBytes = 0;
  /** Its own, so that an answer of many cheap filters does not wait among costly ones. */
  spentMs = 0;
  /** Where the next read starts, unless there is nothing more to read. */
  next: Position | undefined;
  exhausted: boolean;
  /** Where its next event is, if that was read and let go again. */
  #shed: Position | undefined;
  /** The last of the held events to be passed on. */
  #last: EventRecord | undefined;
  #asOf: Position['asOf'];
  /** Once the limit has been stretched, the oldest time that is still wanted. */
  #floor: bigint | undefined;
  /** Of the held events that stand in the place of the versions they replaced. */
  #places: Map<EventRecord, Position> | undefined;

  constructor(
    readonly filter: Filter,
    /** The last place that was passed on, but for those of the page that it holds. */
    public taken: Position | undefined,
  ) {
    this.wanted = filter.limit;
    this.exhausted = filter.limit === 0;
    this.next = taken;
    // One more than is wanted shows whether there are more.
    this.pageSize = Math.min(filter.limit + 1, MAX_PAGE_EVENTS);
  }

  get head(): Position | undefined {
    const event = this.held.at(-1);
    return event ? (this.#places?.get(event) ?? event) : this.#shed;
  }

  hold(readable: EventRecord[], { events, next, asOf, places }: QueryPage): void {
    if (this.filter.stretchesTo !== undefined) this.#stretch(readable, next, this.filter.stretchesTo);
    this.#asOf = asOf;
    this.#places = places && new Map(events.map((event, i) => [event, places[i] as Position]));
    this.held = readable.slice(0, this.wanted).reverse();
    this.heldBytes = this.held.reduce((sum, { bytes }) => sum + bytes.length, 0);
    this.#shed = undefined;
    this.next = next;
    this.exhausted = this.held.length === this.wanted || next === undefined;
  }

  take(): EventRecord {
    const event = this.held.pop() as EventRecord;
    this.wanted--;
    this.#last = event;
    if (this.held.length === 0) this.#letGo();
    return event;
  }

  /** Lets go of what it holds, to read that again when its turn comes. */
  shed(): void {
    this.#shed = this.#placeOf(this.held.at(-1) as EventRecord);
    this.#letGo();
    [this.next, this.exhausted] = [this.taken, false];
  }

  #stretch(readable: readonly EventRecord[], next: Position | undefined, most: number): void {
    const { limit, until } = this.filter;
    const last = this.#floor === undefined ? readable[this.wanted - 1] : undefined;
    if (last) [this.#floor, this.wanted] = [last.createdAt, this.wanted + Math.max(0, most - limit)];
    const firstBefore = (time: bigint): number => readable.findIndex(({ createdAt }) => createdAt < time);
    if (this.#floor === undefined) return;
    // A page of nothing but its `until` would leave a client that asks from the oldest time it has where it was.
    if (this.#floor === until) this.#floor = readable[firstBefore(until)]?.createdAt ?? until;
    const end = firstBefore(this.#floor);
    if (end >= 0) this.wanted = Math.min(this.wanted, end);
    else if (next && next.createdAt < this.#floor && this.#floor !== until)
      this.wanted = Math.min(this.wanted, readable.length);
  }

  #letGo(): void {
    if (this.#last) this.taken = this.#placeOf(this.#last);
    [this.held, this.heldBytes, this.#last, this.#places] = [[], 0, undefined, undefined];
  }

  #placeOf(event: EventRecord): Position {
    return this.#places?.get(event) ?? { createdAt: event.createdAt, id: event.id, asOf: this.#asOf };
  }
}

function firstOf(sources: readonly Source[]): Source | undefined {
  let first: Source | undefined;
  for (const source of sources) {
    const { head } = source;
    if (head && (!first || comesAfter(first.head as Position, head))) first = source;
  }
  return first;
}

/** The stored matches that the client may read: up to each filter's limit, merged newest first, each once. */
export async function* readHistory(
  core: Core,
  client: Client,
  turn: Turn,
  filters: readonly Filter[],
  upTo: number,
  { after, accept, onEnd }: HistoryOptions = {},
): AsyncGenerator<EventRecord[]> {
  const sources = filters.map((filter, i) => new Source(filter, after?.[i]));
  const reads = new Reads(core, turn);
  const addresses = filters.length > 1 ? new AddressesSent() : undefined;
  let completeness: Completeness = filters.some(({ limit }) => limit === 0) ? 'unknown' : 'finish';

  const refill = async (source: Source): Promise<void> => {
    while (sources.reduce((sum, { heldBytes }) => sum + heldBytes, 0) > MAX_HELD_BYTES) {
      sources.reduce((largest, other) => (other.heldBytes > largest.heldBytes ? other : largest)).shed();
    }
    const { filter, pageSize: limit, next, spentMs } = source;
    const page = await reads.page(() =>
      core.store.query({ filter, limit, upTo, after: next, now: core.now(), spentMs }),
    );
    source.spentMs += page.workMs ?? 0;
    const readable = searched(core.store, [filter], page.events).filter((event) => {
      if (core.gate.mayRead(event, client)) return accept?.(event) ?? true;
      if (completeness === 'finish' && core.gate.admitsOmission(event, client)) completeness = 'unknown';
      return false;
    });
    source.hold(readable, page);
    if (readable.length > source.wanted) completeness = 'more';
    else if (readable.length === source.wanted && page.next && completeness === 'finish') completeness = 'unknown';
    // Where much is unreadable, small pages would mean a hop for every few events.
    if (readable.length < page.events.length) source.pageSize = Math.min(source.pageSize * 4, MAX_PAGE_EVENTS);
  };

  let lastSeq = 0;
  for (;;) {
    for (const source of sources) while (!source.head && !source.exhausted) await refill(source);
    let source = firstOf(sources);
    if (!source) break;
    if (source.held.length === 0) {
      await refill(source);
      continue;
    }
    const merged: EventRecord[] = [];
    for (let bytes = 0; source?.held.length && bytes < MAX_MERGE_BYTES; source = firstOf(sources)) {
      const event = source.take();
      if (event.seq !== lastSeq && (addresses?.add(event) ?? true)) merged.push(event);
      lastSeq = event.seq;
      bytes += event.bytes.length;
      // Its next page may hold what comes next.
      if (!source.head && !source.exhausted) break;
    }
    if (merged.length > 0) yield merged;
  }
  const stops = sources.map(({ wanted, filter, taken }) => (wanted === 0 && filter.limit > 0 ? taken : undefined));
  onEnd?.(completeness, stops);
}
