import { matches, matchesAny } from '../../src/event/filter/filter.js';
import { type EventRecord, newestFirst } from '../../src/event/record.js';
import { MAX_UINT64 } from '../../src/event/time.js';
import { comesAfter, type LogPage, type LogRequest, type QueryPage, type QueryRequest } from '../../src/relay/store.js';
import { placeAfter, placeBefore, type Span } from './keys.js';
import { Merge } from './merge.js';
import { planTerms } from './plan.js';
import type { Snapshot } from './tables.js';
import type { Terms } from './terms.js';
import { isTombstone } from './tombstone.js';

// One call's bounds, a few milliseconds of work: an expensive query takes turns with every other.
const MAX_EXAMINED_EVENTS = 2000;
const MAX_EXAMINED_BYTES = 4 * 1024 * 1024;
const MAX_PAGE_BYTES = 512 * 1024;
const MAX_EVENTS_PER_LOAD = 500;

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

export async function queryPage(snapshot: Snapshot, terms: Terms, request: QueryRequest): Promise<QueryPage> {
  const { filter, limit, upTo, after, now } = request;
  const events: EventRecord[] = [];
  if (limit === 0) return { events };
  const budget = new Budget();
  // The span starts with the event that the last page ended on.
  let wanted = after ? limit + 1 : limit;
  const merge = await Merge.open(snapshot, await planTerms(snapshot, terms, filter), spanOf(request), wanted);
  for (; !merge.finished; wanted *= 2) {
    const seqs = await merge.take(Math.min(wanted, MAX_EVENTS_PER_LOAD), MAX_PAGE_BYTES);
    for (const event of (await snapshot.load(seqs)).sort(newestFirst)) {
      if (isTombstone(event) || (after && !comesAfter(event, after))) continue;
      const kept =
        (event.seq <= upTo || event.address !== undefined) && !event.isExpired(now) && matches(filter, event);
      if (kept) events.push(event);
      if (budget.spend(event, kept) || events.length === limit) {
        return { events, next: { createdAt: event.createdAt, id: event.id } };
      }
    }
  }
  return { events };
}

export function logPage(snapshot: Snapshot, { filters, after, upTo, now }: LogRequest): Promise<LogPage> {
  const keep = (event: EventRecord): boolean =>
    !isTombstone(event) && !event.isExpired(now) && matchesAny(filters, event);
  return rangePage(snapshot, after, upTo, keep);
}

export async function rangePage(
  snapshot: Snapshot,
  after: number,
  upTo: number,
  keep: (event: EventRecord) => boolean,
): Promise<LogPage> {
  const events: EventRecord[] = [];
  const budget = new Budget();
  for (let through = after; through < upTo; ) {
    const records = await snapshot.loadRange(through, upTo);
    if (records.length === 0) break;
    let full = false;
    for (const event of records) {
      const kept = keep(event);
      if (kept) events.push(event);
      full = budget.spend(event, kept);
      through = event.seq;
    }
    if (full) return { events, through };
  }
  return { events, through: upTo };
}

function spanOf({ filter: { since = 0n, until = MAX_UINT64 }, after }: QueryRequest): Span {
  const resumes = after && after.createdAt <= until;
  return {
    after: resumes ? placeBefore(after.createdAt, Number.parseInt(after.id.slice(0, 8), 16)) : placeBefore(until),
    through: placeAfter(since),
  };
}
