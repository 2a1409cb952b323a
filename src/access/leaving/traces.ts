// What the store has that a request to delete or to vanish would take away.
import { isOwnRecord } from '../../event/aether/own-records.js';
import { claimedOriginalOf } from '../../event/copies.js';
import { deletes, deletionTargets, NOSTR_GIFT_WRAP_KIND, NOSTR_VANISH_KIND, ownersOf } from '../../event/deletion.js';
import { authorsOf, type Filter, tagged } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { type Shelf, storedMatches } from '../../relay/gate/links.js';
import { OWN_KINDS, ownRecordsOf, unwrapped } from '../../relay/own-records.js';
import { queryPages } from '../../relay/store.js';

/** One write's worth, which is what a publish may have to wait. */
const EVENTS_PER_STEP = 100;
const NOSTR = ['nostr'] as const;

/** The keys whose request to vanish takes a Nostr event with it. Such a request itself stays, for the peers. */
export function leaversOf(event: EventRecord): string[] {
  return event.protocol === 'nostr' && event.kind !== NOSTR_VANISH_KIND ? ownersOf(event) : [];
}

export function mirroredAuthorOf(event: EventRecord): string | undefined {
  const original = claimedOriginalOf(event);
  return original?.protocol === 'nostr' ? original.author : undefined;
}

/** The key's events up to that time, the gift wraps sent to it, the mirrors that name it, and what is in quarantine. */
export async function* tracesOf(store: Shelf, key: string, until: bigint): AsyncGenerator<EventRecord[]> {
  const filters: Omit<Filter, 'limit'>[] = [
    { protocols: NOSTR, ...authorsOf([key]), until },
    { protocols: NOSTR, kinds: new Set([NOSTR_GIFT_WRAP_KIND]), tags: tagged('p', [key]), until },
    { protocols: ['aether', 'anp2'], tags: tagged('origin', [key]), until },
    { ...ownRecordsOf(OWN_KINDS.quarantined), tags: tagged('by', [key]) },
  ];
  const isTrace = (record: EventRecord): boolean => {
    const event = isOwnRecord(record) ? unwrapped(record) : record;
    return event.createdAt <= until && (leaversOf(event).includes(key) || mirroredAuthorOf(event) === key);
  };
  for (const filter of filters) {
    const request = { filter: { ...filter, limit: Infinity }, limit: EVENTS_PER_STEP, upTo: Number.MAX_SAFE_INTEGER };
    for await (const page of queryPages(store, { ...request, now: 0 })) {
      const traces = page.filter(isTrace);
      if (traces.length > 0) yield traces;
    }
  }
}

/** The stored events that a deletion request deletes, or only those of these kinds. */
export async function* targetsOf(
  store: Shelf,
  request: EventRecord,
  kinds?: ReadonlySet<number>,
): AsyncGenerator<EventRecord> {
  const { ids = new Set<string>(), addresses = [] } = deletionTargets(request) ?? {};
  const addressed = new Set([...addresses].map((address) => Number(address.split(':')[1])).filter(Number.isInteger));
  const filters = [
    ...(ids.size > 0 ? [{ ids, kinds }] : []),
    ...(addressed.size > 0 && !kinds ? [{ ...authorsOf([request.pubkey]), kinds: addressed }] : []),
  ];
  for (const filter of filters) {
    for await (const event of storedMatches(store, { protocols: NOSTR, ...filter }))
      if (deletes(request, event)) yield event;
  }
}

/** Whether the request takes something out of the store, or has done so. */
export async function removesAnything(store: Shelf, request: EventRecord): Promise<boolean> {
  const { id, kind, pubkey, createdAt } = request;
  const searches = [
    storedMatches(store, { protocols: NOSTR, ids: new Set([id]) }),
    kind === NOSTR_VANISH_KIND ? tracesOf(store, pubkey, createdAt) : targetsOf(store, request),
  ];
  for (const search of searches) if (!(await search.next()).done) return true;
  return false;
}
