import { matches, matchesAny } from '../../src/event/filter.js';
import { type EventRecord, newestFirst } from '../../src/event/record.js';
import {
  comesAfter,
  type LogPage,
  type LogRequest,
  type Position,
  type QueryPage,
  type QueryRequest,
} from '../../src/relay/store.js';
import { mergeTerms } from './merge.js';
import { planTerms } from './plan.js';
import type { Entry, Tables } from './tables.js';
import { FIRST_ENTRY, indexTime, rankOf, type Terms } from './terms.js';

// One call's bounds, a few milliseconds of work: an expensive query takes turns with every other.
const MAX_EXAMINED_EVENTS = 2000;
const MAX_EXAMINED_BYTES = 4 * 1024 * 1024;
const MAX_PAGE_BYTES = 512 * 1024;

class Budget {
  #events = 0;
  #examinedBytes = 0;
  #pageBytes = 0;

  /** Returns whether the page is full. */
  spend({ bytes }: EventRecord, kept: boolean): boolean {
    this.#examinedBytes += bytes.length;
    if (kept) this.#pageBytes += bytes.length;
    return (
      ++this.#events >= MAX_EXAMINED_EVENTS ||
      this.#examinedBytes >= MAX_EXAMINED_BYTES ||
      this.#pageBytes >= MAX_PAGE_BYTES
    );
  }
}

export function queryPage(tables: Tables, terms: Terms, { filter, limit, upTo, after, now }: QueryRequest): QueryPage {
  const events: EventRecord[] = [];
  if (limit === 0) return { events };
  const budget = new Budget();
  const start = startOf(filter.until, after);
  const entries = mergeTerms(tables, planTerms(tables, terms, filter), start, indexTime(filter.since ?? 0n), limit);
  for (const event of inResultOrder(tables, entries)) {
    if (after && !comesAfter(event, after)) continue;
    const kept = (event.seq <= upTo || event.address !== undefined) && !event.isExpired(now) && matches(filter, event);
    if (kept) events.push(event);
    if (budget.spend(event, kept) || events.length === limit) {
      return { events, next: { createdAt: event.createdAt, id: event.id } };
    }
  }
  return { events };
}

export function logPage(tables: Tables, { filters, after, upTo, now }: LogRequest): LogPage {
  const events: EventRecord[] = [];
  const budget = new Budget();
  for (const event of tables.loadRange(after, upTo)) {
    const kept = !event.isExpired(now) && matchesAny(filters, event);
    if (kept) events.push(event);
    if (budget.spend(event, kept)) return { events, through: event.seq };
  }
  return { events, through: upTo };
}

function startOf(until: bigint | undefined, after: Position | undefined): Entry {
  if (after && (until === undefined || after.createdAt <= until)) {
    const rank = rankOf(Number.parseInt(after.id.slice(0, 8), 16));
    return { time: indexTime(after.createdAt), rank, seq: FIRST_ENTRY.seq };
  }
  return until === undefined ? FIRST_ENTRY : { ...FIRST_ENTRY, time: indexTime(until) };
}

/** The index knows only the start of an id, so events that agree in that and in time are sorted here. */
function* inResultOrder(tables: Tables, entries: Iterable<Entry>): Generator<EventRecord> {
  let tied: EventRecord[] = [];
  let previous: Entry | undefined;
  for (const entry of entries) {
    if (previous && (entry.rank !== previous.rank || entry.time !== previous.time)) {
      yield* tied.sort(newestFirst);
      tied = [];
    }
    previous = entry;
    const event = tables.load(entry.seq);
    if (event) tied.push(event);
  }
  yield* tied.sort(newestFirst);
}
