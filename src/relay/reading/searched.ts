import { type Filter, matchesAny } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import type { Store } from '../store.js';

/** A store that was written before filters had `search` may pass over that field, so what it finds is matched again. */
export function searched(store: Store, filters: readonly Filter[], events: EventRecord[]): EventRecord[] {
  if (store.keepWordIndex || !filters.some(({ search }) => search)) return events;
  return events.filter((event) => matchesAny(filters, event));
}
