import { matches } from '../../../src/event/filter/filter.js';
import { type EventRecord, newestFirst } from '../../../src/event/record.js';
import { comesAfter, type Position, type QueryPage, type QueryRequest } from '../../../src/relay/store.js';
import { hasAddressAt, seqAt } from '../keys.js';
import type { IndexView } from '../runs/view.js';
import type { Terms } from '../terms.js';
import { isTombstone } from '../tombstone.js';
import { Budget, Load, MAX_EVENTS_PER_LOAD } from './budget.js';
import { movedPage } from './moved.js';
import { searchesOf } from './search.js';
import { Walk } from './walk.js';

/** The events that may match, in the order of results. */
export interface Candidates {
  readonly isFinished: boolean;
  /** Whether it has done as much as one call may, and where the next then goes on from. */
  readonly isSpent?: boolean;
  readonly position?: Position | undefined;
  /** Adds the next ones. Those whose order only their records can tell are never parted. */
  fill(load: Load): Promise<void>;
}

/** `admits` can rule an event out by its number, before its record is read. */
export function queryPage(
  view: IndexView,
  terms: Terms,
  request: QueryRequest,
  admits?: (seq: number) => boolean,
): Promise<QueryPage> {
  const { filter, upTo, after } = request;
  return candidatesPage(view, request, async (wanted) => {
    const walk = Walk.of(view, await searchesOf(view, terms, filter, after), wanted);
    const fill = (load: Load): Promise<void> =>
      walk.visit((keys, at) => {
        const seq = seqAt(keys, at);
        return (seq <= upTo || hasAddressAt(keys, at)) && (admits?.(seq) ?? true) && load.addKey(keys, at);
      });
    return Object.assign(walk, { fill });
  });
}

export async function candidatesPage(
  view: IndexView,
  { filter, limit, after, now, spentMs }: QueryRequest,
  open: (wanted: number) => Promise<Candidates>,
): Promise<QueryPage> {
  const events: EventRecord[] = [];
  if (limit === 0) return { events };
  const isWanted = (event: EventRecord): boolean =>
    !isTombstone(event) && !event.isExpired(now) && matches(filter, event);
  const moved = after && (await movedPage(view, after, limit, isWanted));
  if (moved) return moved;

  const [asOf, budget] = [view.snapshot.head, new Budget(spentMs)];
  // They may start with the event that the last page ended on.
  let wanted = Math.min(after ? limit + 1 : limit, MAX_EVENTS_PER_LOAD);
  const candidates = await open(wanted);
  for (; !candidates.isFinished; wanted = Math.min(2 * wanted, MAX_EVENTS_PER_LOAD)) {
    const load = new Load(wanted);
    await candidates.fill(load);
    for (const event of load.seqs.length > 0 ? (await view.snapshot.load(load.seqs)).sort(newestFirst) : []) {
      if (after && !comesAfter(event, after)) continue;
      const isKept = isWanted(event);
      if (isKept) events.push(event);
      budget.spend(event, isKept);
      if (budget.isSpent || events.length === limit)
        return { events, asOf, next: { createdAt: event.createdAt, id: event.id, asOf } };
    }
    if (candidates.isSpent) break;
  }
  const { position } = candidates;
  return { events, asOf, next: position && { ...position, asOf } };
}
