// NIP-09. No other protocol deletes, and a request reaches only its author's events and the gift wraps sent to them.
import { isHex } from './bytes/bytes.js';
import type { EventRecord } from './record.js';

export const NOSTR_DELETION_KIND = 5;
/** NIP-62. */
export const NOSTR_VANISH_KIND = 62;
export const NOSTR_GIFT_WRAP_KIND = 1059;

export interface DeletionTargets {
  readonly ids: ReadonlySet<string>;
  /** In the form of `EventRecord.address`. */
  readonly addresses: ReadonlySet<string>;
}

export const NOSTR_REMOVAL_KINDS: ReadonlySet<number> = new Set([NOSTR_DELETION_KIND, NOSTR_VANISH_KIND]);

/** A request to delete or to vanish. */
export function isRemovalRequest({ protocol, kind }: EventRecord): boolean {
  return protocol === 'nostr' && NOSTR_REMOVAL_KINDS.has(kind);
}

export function isDeletable(event: EventRecord): boolean {
  return event.protocol === 'nostr' && !isRemovalRequest(event);
}

/** The keys that may delete the event. A gift wrap's author is a key that was thrown away (NIP-59). */
export function ownersOf(event: EventRecord): string[] {
  if (event.kind !== NOSTR_GIFT_WRAP_KIND) return [event.pubkey];
  return [event.pubkey, ...event.tags.flatMap(([key, value]) => (key === 'p' && isHex(value, 32) ? value : []))];
}

/** A request is asked about once for each of its targets, of which it may have thousands. */
const known = new WeakMap<EventRecord, DeletionTargets>();

/** What the event asks to delete, if it is a deletion request. */
export function deletionTargets(event: EventRecord): DeletionTargets | undefined {
  if (event.protocol !== 'nostr' || event.kind !== NOSTR_DELETION_KIND) return undefined;
  if (!known.has(event)) known.set(event, readTargets(event));
  return known.get(event);
}

function readTargets(event: EventRecord): DeletionTargets {
  const ids = new Set<string>();
  const addresses = new Set<string>();
  for (const [key, value = ''] of event.tags) {
    if (key === 'e' && isHex(value, 32)) ids.add(value);
    if (key !== 'a') continue;
    const [kind, pubkey, ...parameter] = value.split(':');
    if (pubkey === event.pubkey) addresses.add(`nostr:${kind}:${pubkey}:${parameter.join(':')}`);
  }
  return { ids, addresses };
}

/** By address, only the versions up to the request's own time are deleted. */
export function deletes(request: EventRecord, event: EventRecord): boolean {
  const targets = deletionTargets(request);
  if (!targets || !isDeletable(event) || !ownersOf(event).includes(request.pubkey)) return false;
  if (targets.ids.has(event.id)) return true;
  const { address } = event;
  return address !== undefined && targets.addresses.has(address) && event.createdAt <= request.createdAt;
}
