// The allow and ban lists.

import { isCarrierOrHop } from '../event/copies.js';
import { NOSTR_GIFT_WRAP_KIND } from '../event/deletion.js';
import { RelayError } from '../event/errors.js';
import type { EventRecord } from '../event/record.js';
import { firstTagValue } from '../event/rules.js';
import { provenanceOf } from '../relay/gate/carrier-links.js';
import { listEntryOf, OWN_KINDS, ownRecord, RecordClock } from '../relay/own-records.js';
import type { Client } from '../relay/policy.js';
import { addressGroup } from '../transport/address.js';

export const LIST_SUBJECTS = ['pubkey', 'event', 'kind', 'ip'] as const;
export type ListSubject = (typeof LIST_SUBJECTS)[number];
export type Listing = 'allowed' | 'banned';

const MAX_ENTRIES = 1_000_000;
const GIFT_WRAP_KINDS: ReadonlySet<number> = new Set([NOSTR_GIFT_WRAP_KIND, 21_059]);

/** For each subject, the values on one list with their reasons. */
type List = Record<ListSubject, Map<string, string>>;

/** An IPv6 address stands for its /64. */
export function listedAddress(address: string): string {
  const group = addressGroup(address);
  return group.includes(':') ? `${group}::/64` : group;
}

function emptyList(): List {
  return { pubkey: new Map(), event: new Map(), kind: new Map(), ip: new Map() };
}

/** A ban leaves a value on the allow list, which would otherwise open to all when its last entry is banned. */
export class Lists {
  readonly allowed: List = emptyList();
  readonly banned: List = emptyList();
  /** The keys that have been taken off the allow list. */
  readonly #former = new Set<string>();
  readonly #clock = new RecordClock();

  get isEmpty(): boolean {
    return LIST_SUBJECTS.every((subject) => this.allowed[subject].size + this.banned[subject].size === 0);
  }

  apply(record: EventRecord): void {
    const { listing, subject, value } = listEntryOf(record);
    if (!LIST_SUBJECTS.includes(subject as ListSubject)) return;
    this.#clock.saw(record);
    const entries = this[listing as Listing][subject as ListSubject];
    if (firstTagValue(record.tags, 'listed') === undefined) entries.delete(value);
    else entries.set(value, record.text);
    if (entries === this.allowed.pubkey) this.#former[entries.has(value) ? 'delete' : 'add'](value);
  }

  /** The records that put a value on a list, or without a reason take it off. Allowing it also lifts its ban. */
  recordsFor(
    listing: Listing,
    subject: ListSubject,
    value: string,
    reason: string | undefined,
    nowMs: number,
  ): EventRecord[] {
    const isListed = reason !== undefined;
    if (isListed && this[listing][subject].size >= MAX_ENTRIES)
      throw new RelayError('too_large', `a list may have ${MAX_ENTRIES} entries`);
    const [name, tags] = [`${listing}:${subject}:${value}`, isListed ? [['listed', 'yes']] : []];
    const liftsBan = isListed && listing === 'allowed' && this.banned[subject].has(value);
    return [
      ownRecord(OWN_KINDS.listEntry, name, this.#clock.next(nowMs), reason ?? '', tags),
      ...(liftsBan ? this.recordsFor('banned', subject, value, undefined, nowMs) : []),
    ];
  }

  blocks({ address }: Client): boolean {
    return this.banned.ip.size > 0 && address !== undefined && this.banned.ip.has(listedAddress(address));
  }

  hasMember(keys: Iterable<string>): boolean {
    for (const key of keys) if (this.allowed.pubkey.has(key) && !this.banned.pubkey.has(key)) return true;
    return false;
  }

  /** Whether the key is a member, was one, or is banned. */
  knows(key: string): boolean {
    return this.allowed.pubkey.has(key) || this.#former.has(key) || this.banned.pubkey.has(key);
  }

  /** Whether the operator has named this very event or its kind, whoever sends it. */
  bars({ id, kind }: EventRecord): boolean {
    return this.banned.event.has(id) || this.banned.kind.has(String(kind));
  }

  withholds(event: EventRecord): boolean {
    const { pubkey: keys, event: ids } = this.banned;
    if (ids.size > 0 && ids.has(event.id)) return true;
    return keys.size > 0 && keys.has(event.pubkey) && !this.allowed.event.has(event.id);
  }

  /** Why an event may not be published. An allow list that has entries admits nothing else. */
  refusal(event: EventRecord, client: Client, isInbox: boolean): RelayError | undefined {
    const { allowed, banned } = this;
    if (banned.event.has(event.id)) return blocked('this event is banned');
    if (allowed.event.has(event.id)) return undefined;
    if (banned.pubkey.has(event.pubkey)) return blocked('this key is banned');
    if (isCarrierOrHop(event) && banned.pubkey.has(provenanceOf(event).emitter ?? ''))
      return blocked('its emitter is banned');
    const isOutsider = allowed.pubkey.size > 0 && !allowed.pubkey.has(event.pubkey);
    const refusal = isOutsider ? this.#outsiderRefusal(event, client, isInbox) : undefined;
    if (refusal) return refusal;
    const kind = String(event.kind);
    return banned.kind.has(kind) || (allowed.kind.size > 0 && !allowed.kind.has(kind))
      ? blocked(`kind ${kind} is not allowed here`)
      : undefined;
  }

  #outsiderRefusal(event: EventRecord, { pubkeys }: Client, isInbox: boolean): RelayError | undefined {
    if (isInbox && this.hasMember(event.tags.flatMap(([key, value = '']) => (key === 'p' ? value : []))))
      return undefined;
    // A gift wrap is signed by a key that is used once, so only a sign-in can show that a member sends it.
    if (event.protocol === 'nostr' && GIFT_WRAP_KINDS.has(event.kind)) {
      if (this.hasMember(pubkeys)) return undefined;
      if (pubkeys.size === 0)
        return new RelayError('blocked', 'a member must sign in to send a gift wrap', { reason: 'auth_required' });
    }
    return blocked(`this key is not on the relay's allow list${isInbox ? ', and no p tag names one that is' : ''}`);
  }
}

function blocked(message: string): RelayError {
  return new RelayError('blocked', message);
}
