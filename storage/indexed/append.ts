// The storage policies: duplicates, replacement and deletion.
import { deletes, deletionTargets, isDeletable, ownersOf } from '../../src/event/deletion.js';
import { type EventRecord, newestFirst } from '../../src/event/record.js';
import type { AppendResult } from '../../src/relay/store.js';
import type { Edit } from './edit.js';
import type { Terms } from './terms.js';
import { isTombstone } from './tombstone.js';

type Lookup = [idTerm: number, ...others: number[]];

/** The terms under which something may stand in the event's way, or be removed by it. */
function termsToLookUnder(event: EventRecord, terms: Terms): Lookup {
  const { protocol } = event;
  const found: Lookup = [terms.id(protocol, event.id)];
  if (isTombstone(event)) return found;
  const { address } = event;
  if (address !== undefined) found.push(terms.address(address));
  if (isDeletable(event)) for (const owner of ownersOf(event)) found.push(terms.deletedId(owner, event.id));
  if (isDeletable(event) && address !== undefined) found.push(terms.deletedAddress(address));
  const targets = deletionTargets(event);
  for (const id of targets?.ids ?? []) found.push(terms.id(protocol, id));
  for (const target of targets?.addresses ?? []) found.push(terms.address(target));
  return found;
}

export async function appendEvents(edit: Edit, terms: Terms, events: readonly EventRecord[]): Promise<AppendResult[]> {
  const lookups = events.map((event) => termsToLookUnder(event, terms));
  const allTerms: number[] = [];
  for (const some of lookups) for (const term of some) allTerms.push(term);
  await edit.prepare(allTerms);
  const mayHave = (term: number): boolean => edit.mayHave(term);
  const results: AppendResult[] = [];
  for (let i = 0; i < events.length; i++) {
    const [event, lookup] = [events[i] as EventRecord, lookups[i] as Lookup];
    // Most events meet nothing, and so wait for nothing.
    const met = lookup.some(mayHave) ? await makeWay(edit, terms, event) : undefined;
    if (typeof met !== 'string') edit.add(event, lookup[0], met);
    results.push(typeof met === 'string' ? met : edit.head);
  }
  return results;
}

/** Removes what the event deletes. Returns the version that it replaces, if any, or why it is not to be stored. */
async function makeWay(
  edit: Edit,
  terms: Terms,
  event: EventRecord,
): Promise<Exclude<AppendResult, number> | EventRecord | undefined> {
  const { protocol } = event;
  const byId = (id: string): Promise<EventRecord | undefined> =>
    edit.find(terms.id(protocol, id), (found) => found.id === id && found.protocol === protocol);
  const byAddress = (address: string): Promise<EventRecord | undefined> =>
    edit.find(terms.address(address), (found) => found.address === address);

  const same = await byId(event.id);
  if (same && isTombstone(same)) return 'deleted';
  if (isTombstone(event)) {
    if (same) edit.remove(same);
    return undefined;
  }
  if (same) return 'duplicate';
  if (isDeletable(event) && (await isDeleted(edit, terms, event))) return 'deleted';

  const { address } = event;
  const current = address === undefined ? undefined : await byAddress(address);
  if (current && newestFirst(current, event) < 0) return 'superseded';

  const targets = deletionTargets(event);
  const removeIfCovered = (found: EventRecord | undefined): void => {
    if (found && !isTombstone(found) && deletes(event, found)) edit.remove(found);
  };
  for (const id of targets?.ids ?? []) removeIfCovered(await byId(id));
  for (const target of targets?.addresses ?? []) removeIfCovered(await byAddress(target));
  return current;
}

/** A stored request keeps its targets out, so the order of arrival does not matter. */
async function isDeleted(edit: Edit, terms: Terms, event: EventRecord): Promise<boolean> {
  const { address, id, createdAt } = event;
  const covers = (request: EventRecord): boolean => deletes(request, event);
  for (const owner of ownersOf(event)) if (await edit.find(terms.deletedId(owner, id), covers)) return true;
  return address !== undefined && (await edit.find(terms.deletedAddress(address), covers, createdAt)) !== undefined;
}
