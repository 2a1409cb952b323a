import { RelayError } from '../../event/errors.js';
import type { Filter } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import type { Core } from '../core.js';
import type { Client } from '../policy.js';
import { comesAfter, type Position } from '../store.js';
import type { Turn } from '../turn.js';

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

function positionOf({ createdAt, id }: Position): Position {
  return { createdAt, id };
}

/** One filter's matches. */
class Source {
  wanted: number;
  pageSize: number;
  /** Read and not yet passed on, the next one last. */
  held: EventRecord[] = [];
  heldBytes = 0;
  /** Where the next read starts, unless there is nothing more to read. */
  next: Position | undefined;
  exhausted: boolean;
  /** Where its next event is, if that was read and let go again. */
  #shed: Position | undefined;

  constructor(
    readonly filter: Filter,
    /** The last place that was passed on. */
    public taken: Position | undefined,
  ) {
    this.wanted = filter.limit;
    this.exhausted = filter.limit === 0;
    this.next = taken;
    // One more than is wanted shows whether there are more.
    this.pageSize = Math.min(filter.limit + 1, MAX_PAGE_EVENTS);
  }

  get head(): Position | undefined {
    return this.held.at(-1) ?? this.#shed;
  }

  hold(events: EventRecord[], next: Position | undefined): void {
    this.held = events.slice(0, this.wanted).reverse();
    this.heldBytes = this.held.reduce((sum, { bytes }) => sum + bytes.length, 0);
    this.#shed = undefined;
    this.next = next;
    this.exhausted = this.held.length === this.wanted || next === undefined;
  }

  take(): EventRecord {
    const event = this.held.pop() as EventRecord;
    this.wanted--;
    this.taken = event;
    if (this.held.length === 0) [this.heldBytes, this.taken] = [0, positionOf(event)];
    return event;
  }

  /** Lets go of what it holds, to read that again when its turn comes. */
  shed(): void {
    this.#shed = positionOf(this.head as Position);
    this.taken &&= positionOf(this.taken);
    [this.held, this.heldBytes, this.next, this.exhausted] = [[], 0, this.taken, false];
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
  let spentMs = 0;
  let completeness: Completeness = filters.some(({ limit }) => limit === 0) ? 'unknown' : 'finish';

  const refill = async (source: Source): Promise<void> => {
    if (spentMs > core.limits.maxQueryMs) {
      throw new RelayError('too_large', `the query took more than ${core.limits.maxQueryMs} ms; narrow the filter`);
    }
    while (sources.reduce((sum, { heldBytes }) => sum + heldBytes, 0) > MAX_HELD_BYTES) {
      sources.reduce((largest, other) => (other.heldBytes > largest.heldBytes ? other : largest)).shed();
    }
    const page = await turn(async () => {
      const started = performance.now();
      const request = { filter: source.filter, limit: source.pageSize, upTo, after: source.next, now: core.now() };
      const result = await core.store.query(request);
      await core.gate.trace(result.events);
      core.stats.timed('query', started);
      spentMs += performance.now() - started;
      return result;
    });
    const readable = page.events.filter((event) => core.gate.mayRead(event, client) && (accept?.(event) ?? true));
    source.hold(readable, page.next);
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
      if (event.seq !== lastSeq) merged.push(event);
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
