import { messageOf } from '../event/errors.js';
import { type Filter, matchesAny } from '../event/filter/filter.js';
import type { EventRecord } from '../event/record.js';
import { Lineage } from '../relay/gate/lineage.js';
import { storedPages } from '../relay/gate/links.js';
import { OWN_KINDS, ownRecordsOf, unwrapped } from '../relay/own-records.js';
import { isLifeMark } from '../relay/reading/lives.js';
import type { Store } from '../relay/store.js';
import type { Site } from './site.js';

const EVENTS_PER_STEP = 200;

/** The sealed records of the matches, whose reduced copies are all that is stored of them as events. */
async function* sealedMatches(store: Store, filters: readonly Filter[]): AsyncGenerator<EventRecord[]> {
  for await (const page of storedPages(store, ownRecordsOf(OWN_KINDS.sealed), EVENTS_PER_STEP))
    yield page.filter((record) => !matchesAny(filters, record) && matchesAny(filters, unwrapped(record)));
}

/** Expired events that are not yet swept are among them. */
async function* matches(store: Store, filters: readonly Filter[]): AsyncGenerator<EventRecord[]> {
  for (const [i, filter] of filters.entries()) {
    for await (const page of storedPages(store, filter, EVENTS_PER_STEP))
      yield page.filter((event) => !isLifeMark(event) && !matchesAny(filters.slice(0, i), event));
  }
  yield* sealedMatches(store, filters);
}

/**
 * The matches, each once, and before them whatever was made from them. A copy that is itself a match is left for its own
 * turn, unless each step is removed before the next is read: it then goes first, so that a crash leaves it no orphan.
 */
export async function* doomedEvents(
  store: Store,
  filters: readonly Filter[],
  isRemoving = false,
): AsyncGenerator<EventRecord[]> {
  const lineage = new Lineage(store, Date.now);
  for await (const events of matches(store, filters)) {
    if (events.length === 0) continue;
    for await (const copies of lineage.copiesOf(events)) {
      const others = copies.filter((copy) => isRemoving || !matchesAny(filters, copy));
      if (others.length > 0) yield others;
    }
    yield events;
  }
}

/** The numbers between which the files still have to be rewritten, should a run be cut short. */
const UNSCRUBBED_KEY = 'delete.unscrubbed';

/** Removes the events for good, from the files too. */
export async function* deleteEvents(site: Site, filters: readonly Filter[]): AsyncGenerator<EventRecord[]> {
  const { store } = site;
  let range: number[] = JSON.parse((await store.readState(UNSCRUBBED_KEY)) ?? '[]');
  for await (const events of doomedEvents(store, filters, true)) {
    // The versions that an event replaced may lie anywhere before it.
    const seqs = [...range, ...events.flatMap(({ seq, address }) => (address === undefined ? seq : [0, seq]))];
    range = [Math.min(...seqs), Math.max(...seqs)];
    await store.writeState(UNSCRUBBED_KEY, JSON.stringify(range));
    await site.erase(events);
    yield events;
  }
  const [low, high] = range;
  if (low === undefined || high === undefined) return;
  await Promise.all([store.scrub(low, high), site.scrubViews()]).catch((error: unknown) => {
    throw new Error(
      `the events are removed, but their bytes are still in the files, so run this again: ${messageOf(error)}`,
    );
  });
  await store.writeState(UNSCRUBBED_KEY, '[]');
}
