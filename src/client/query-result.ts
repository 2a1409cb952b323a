import { matches } from '../event/filter/filter.js';
import { type EventRecord, newestFirst } from '../event/record.js';
import { warnOnce } from '../files/warn-once.js';
import { checkedFilters, type EventFilter } from './filters.js';

/** Newest first. `truncated` says that a filter with no `limit` has more matches than these. */
export type QueryResult = EventRecord[] & { readonly truncated?: boolean };

export const DEFAULT_LIMIT = 500;

/** Whoever names ids wants them all. */
function usualLimit(idCount = 0): number {
  return Math.max(DEFAULT_LIMIT, idCount);
}

/** One more than the default is asked for, which shows whether there are more. */
export function withLimits(filters: readonly EventFilter[]): (EventFilter & { limit: number })[] {
  return filters.map((filter) => ({ ...filter, limit: filter.limit ?? usualLimit(filter.ids?.length) + 1 }));
}

/** Cuts what was found to each filter's limit. */
export function resultOf(found: EventRecord[], filters: readonly EventFilter[]): QueryResult {
  found.sort(newestFirst);
  const wanted = new Set<EventRecord>();
  let truncated = false;
  for (const filter of checkedFilters(filters)) {
    const matching = found.filter((event) => matches(filter, event));
    const [hasLimit, usual] = [filter.limit !== Infinity, usualLimit(filter.ids?.size)];
    truncated ||= !hasLimit && matching.length > usual;
    for (const event of matching.slice(0, hasLimit ? filter.limit : usual)) wanted.add(event);
  }
  if (truncated)
    warnOnce(`a query gave only its newest ${DEFAULT_LIMIT} matches; give the filter a limit, or Infinity for all`);
  // Not enumerable, so that the result still equals a plain list.
  return Object.defineProperty(
    found.filter((event) => wanted.has(event)),
    'truncated',
    { value: truncated },
  );
}
