import { type DeletionTargets, deletes, deletionTargets, isDeletable } from '../../src/event/deletion.js';
import { type EventRecord, newestFirst } from '../../src/event/record.js';
import type { AppendResult } from '../../src/relay/store.js';
import type { Tables } from './tables.js';
import { entryOf, FIRST_ENTRY, indexTime, type Terms } from './terms.js';

const LOOKUP_CHUNK = 16;

/** The events filed under a term, newest first. */
function* eventsUnder(tables: Tables, term: number, since: bigint): Generator<EventRecord> {
  for (let after = FIRST_ENTRY; ; ) {
    const entries = tables.scan(term, after, since, LOOKUP_CHUNK);
    for (const entry of entries) {
      const event = tables.load(entry.seq);
      if (event) yield event;
      after = entry;
    }
    if (entries.length < LOOKUP_CHUNK) return;
  }
}

/** Applies the storage policies. The caller makes one call atomic, and passes the last number given out. */
export function appendEvents(
  tables: Tables,
  terms: Terms,
  events: readonly EventRecord[],
  head: number,
): AppendResult[] {
  const find = (term: number, fits: (found: EventRecord) => boolean, since = 0n): EventRecord | undefined => {
    for (const found of eventsUnder(tables, term, since)) if (fits(found)) return found;
    return undefined;
  };
  const byId = ({ protocol }: EventRecord, id: string): EventRecord | undefined =>
    find(terms.id(protocol, id), (found) => found.id === id);
  const byAddress = ({ protocol }: EventRecord, address: string): EventRecord | undefined =>
    find(terms.address(protocol, address), (found) => found.address === address);
  const remove = (event: EventRecord): void => tables.remove(entryOf(event, event.seq), terms.of(event));

  // A stored request stands in for a tombstone, so the order of arrival does not matter.
  const isDeleted = (event: EventRecord, target: string, since: bigint): boolean => {
    const covers = (request: EventRecord): boolean => {
      const targets = deletionTargets(request);
      return targets !== undefined && deletes(request, targets, event);
    };
    return find(terms.deleted(event.pubkey, target), covers, since) !== undefined;
  };

  const carryOut = (request: EventRecord, targets: DeletionTargets): void => {
    const removeIfCovered = (found: EventRecord | undefined): void => {
      if (found && deletes(request, targets, found)) remove(found);
    };
    for (const id of targets.ids) removeIfCovered(byId(request, id));
    for (const address of targets.addresses) removeIfCovered(byAddress(request, address));
  };

  let seq = head;
  return events.map((event): AppendResult => {
    if (byId(event, event.id)) return 'duplicate';
    const { address } = event;
    if (isDeletable(event)) {
      if (isDeleted(event, event.id, 0n)) return 'deleted';
      if (address !== undefined && isDeleted(event, address, indexTime(event.createdAt))) return 'deleted';
    }
    const current = address === undefined ? undefined : byAddress(event, address);
    if (current && newestFirst(current, event) < 0) return 'superseded';
    if (current) remove(current);
    const targets = deletionTargets(event);
    if (targets) carryOut(event, targets);
    tables.insert(event, entryOf(event, ++seq), terms.of(event));
    return seq;
  });
}

export function headAfter(results: readonly AppendResult[], headBefore: number): number {
  return results.findLast((result) => typeof result === 'number') ?? headBefore;
}
