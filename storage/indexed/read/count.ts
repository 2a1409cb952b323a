import { mayBeCopy } from '../../../src/event/copies.js';
import { matchesAny } from '../../../src/event/filter/filter.js';
import type { EventRecord } from '../../../src/event/record.js';
import type { Protocol } from '../../../src/event/rules.js';
import type { CountPage, CountRequest } from '../../../src/relay/store.js';
import { hasAddressAt, kindAt, needsRecordAt, seqAt } from '../keys.js';
import type { IndexView } from '../runs/view.js';
import type { Terms } from '../terms.js';
import { isTombstone } from '../tombstone.js';
import { Budget, Load } from './budget.js';
import { movedPage } from './moved.js';
import { type Search, searchesOf } from './search.js';
import { Walk } from './walk.js';

/** Counts keys, and reads only the records that a key cannot speak for. */
export async function countPage(
  view: IndexView,
  terms: Terms,
  { filters, upTo, after, now, guarded, spentMs }: CountRequest,
): Promise<CountPage> {
  const isGuarded = (protocol: Protocol, kind: number): boolean => {
    const kinds = guarded[protocol];
    return kinds === 'all' || kinds.includes(kind);
  };
  const isWanted = (event: EventRecord): boolean =>
    !isTombstone(event) && !event.isExpired(now) && matchesAny(filters, event);
  const moved = await movedPage(view, after, Infinity, isWanted);
  if (moved) return { count: 0, events: moved.events, next: moved.next };

  const searches: Search[] = [];
  for (const filter of filters) searches.push(...(await searchesOf(view, terms, filter, after)));
  const [walk, budget, events] = [Walk.of(view, searches, Infinity), new Budget(spentMs), [] as EventRecord[]];
  let count = 0;
  do {
    const load = new Load();
    await walk.visit((keys, at, { isExact, search }) => {
      if (seqAt(keys, at) > upTo && !hasAddressAt(keys, at)) return false;
      if (!isExact || needsRecordAt(keys, at) || isGuarded(search.protocol, kindAt(keys, at)))
        return load.addKey(keys, at);
      count++;
      return false;
    });
    for (const event of load.seqs.length > 0 ? await view.snapshot.load(load.seqs) : []) {
      const isMatch = isWanted(event);
      const isInDoubt = isMatch && (isGuarded(event.protocol, event.kind) || mayBeCopy(event));
      if (isInDoubt) events.push(event);
      else if (isMatch) count++;
      budget.spend(event, isInDoubt);
    }
  } while (!walk.isFinished && !walk.isSpent && !budget.isSpent);
  const { position } = walk;
  return { count, events, next: position && { ...position, asOf: view.snapshot.head } };
}
