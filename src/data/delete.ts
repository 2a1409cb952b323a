import { messageOf } from '../event/errors.js';
import { type Filter, matchesAny } from '../event/filter/filter.js';
import type { EventRecord } from '../event/record.js';
import { PROTOCOLS } from '../event/rules.js';
import { isMirror } from '../network/bridge/mirrors.js';
import { queryPages, type Store } from '../relay/store.js';
import type { Site } from './site.js';

const EVENTS_PER_STEP = 200;

/** Expired events that are not yet swept are among them. */
function storedMatches(store: Store, filter: Filter): AsyncGenerator<EventRecord[]> {
  return queryPages(store, { filter, limit: EVENTS_PER_STEP, upTo: Number.MAX_SAFE_INTEGER, now: 0 });
}

/** The matches, each once, and the bridge's copies of them. */
export async function* doomedEvents(store: Store, filters: readonly Filter[]): AsyncGenerator<EventRecord[]> {
  for (const [i, filter] of filters.entries()) {
    for await (const page of storedMatches(store, filter)) {
      const events = page.filter((event) => !matchesAny(filters.slice(0, i), event));
      const tags = new Map([['proxy', new Set(events.map(({ id }) => id))]]);
      for await (const claimed of storedMatches(store, { protocols: PROTOCOLS, tags, limit: Infinity })) {
        for (const event of claimed)
          if (!matchesAny(filters, event) && (await isMirror(store, event))) events.push(event);
      }
      if (events.length > 0) yield events;
    }
  }
}

/** The numbers between which the files still have to be rewritten, should a run be cut short. */
const UNSCRUBBED_KEY = 'delete.unscrubbed';

/** Removes the events for good, from the files too. */
export async function* deleteEvents(site: Site, filters: readonly Filter[]): AsyncGenerator<EventRecord[]> {
  const { store } = site;
  let range: number[] = JSON.parse((await store.readState(UNSCRUBBED_KEY)) ?? '[]');
  try {
    for await (const events of doomedEvents(store, filters)) {
      // The versions that an event replaced may lie anywhere before it.
      const seqs = [...range, ...events.flatMap(({ seq, address }) => (address === undefined ? seq : [0, seq]))];
      range = [Math.min(...seqs), Math.max(...seqs)];
      await store.writeState(UNSCRUBBED_KEY, JSON.stringify(range));
      await store.remove(events, 'for good');
      yield events;
    }
  } finally {
    await site.settleRemovals();
  }
  const [low, high] = range;
  if (low === undefined || high === undefined) return;
  await store.scrub(low, high).catch((error: unknown) => {
    throw new Error(
      `the events are removed, but their bytes are still in the files, so run this again: ${messageOf(error)}`,
    );
  });
  await store.writeState(UNSCRUBBED_KEY, '[]');
}
