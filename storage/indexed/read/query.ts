import { matches } from '../../../src/event/filter/filter.js';
import { type EventRecord, newestFirst } from '../../../src/event/record.js';
import { comesAfter, type QueryPage, type QueryRequest } from '../../../src/relay/store.js';
import { hasAddressAt, seqAt } from '../keys.js';
import type { IndexView } from '../runs/view.js';
import type { Terms } from '../terms.js';
import { isTombstone } from '../tombstone.js';
import { Budget, Load, MAX_EVENTS_PER_LOAD } from './budget.js';
import { movedPage } from './moved.js';
import { searchesOf } from './search.js';
import { Walk } from './walk.js';

/** `admits` can rule an event out by its number, before its record is read. */
export async function queryPage(
  view: IndexView,
  terms: Terms,
  { filter, limit, upTo, after, now, spentMs }: QueryRequest,
  admits?: (seq: number) => boolean,
): Promise<QueryPage> {
  const events: EventRecord[] = [];
  if (limit === 0) return { events };
  const isWanted = (event: EventRecord): boolean =>
    !isTombstone(event) && !event.isExpired(now) && matches(filter, event);
  const moved = after && (await movedPage(view, after, limit, isWanted));
  if (moved) return moved;

  const [asOf, budget] = [view.snapshot.head, new Budget(spentMs)];
  // The walk may start with the event that the last page ended on.
  let wanted = Math.min(after ? limit + 1 : limit, MAX_EVENTS_PER_LOAD);
  const walk = Walk.of(view, await searchesOf(view, terms, filter, after), wanted);
  for (; !walk.isFinished; wanted = Math.min(2 * wanted, MAX_EVENTS_PER_LOAD)) {
    const load = new Load(wanted);
    await walk.visit((keys, at) => {
      const seq = seqAt(keys, at);
      return (seq <= upTo || hasAddressAt(keys, at)) && (admits?.(seq) ?? true) && load.addKey(keys, at);
    });
    for (const event of load.seqs.length > 0 ? (await view.snapshot.load(load.seqs)).sort(newestFirst) : []) {
      if (after && !comesAfter(event, after)) continue;
      const isKept = isWanted(event);
      if (isKept) events.push(event);
      budget.spend(event, isKept);
      if (budget.isSpent || events.length === limit)
        return { events, asOf, next: { createdAt: event.createdAt, id: event.id, asOf } };
    }
    if (walk.isSpent) break;
  }
  const { position } = walk;
  return { events, asOf, next: position && { ...position, asOf } };
}
