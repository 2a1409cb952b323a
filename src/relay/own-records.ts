// What the relay notes for itself is kept in the log, so that it is as durable as events and goes wherever they are copied.

import { OWN_AUTHOR } from '../event/aether/own-records.js';
import { encodeUtf8, sha256 } from '../event/bytes/platform.js';
import { authorsOf, type Filter } from '../event/filter/filter.js';
import { parseJson } from '../event/json/json.js';
import { eventFromJson } from '../event/json/parse.js';
import type { EventRecord } from '../event/record.js';
import { firstTagValue, type Tag } from '../event/rules.js';
import { createSigner, signEvent } from '../event/sign.js';
import { NS_PER_MS } from '../event/time.js';

/** Parameterized kinds of Aether's. */
export const OWN_KINDS = {
  listEntry: 39_990,
  quarantined: 39_991,
  sealed: 39_992,
  subscription: 39_993,
  seat: 39_994,
  /** Named by a Nostr key, and dated as its request to vanish from this relay. */
  vanished: 39_995,
  /** Where a life of a shared store begins. */
  life: 39_999,
} as const;

/** No secret: a record is trusted because no client may publish one, and a store must work under any data folder's keys. */
const SIGNER = createSigner('aether', sha256(encodeUtf8('aether-relay own records')));

export function ownRecord(
  kind: number,
  name: string,
  createdAt: bigint,
  content: string | Uint8Array,
  tags: readonly Tag[] = [],
): EventRecord {
  return signEvent(SIGNER, { kind, createdAt, tags: [['d', name], ...tags], content });
}

export function ownRecordsOf(kind: number, name?: string): Filter {
  const tags = name === undefined ? undefined : new Map([['d', new Set([name])]]);
  return { protocols: ['aether'], ...authorsOf([OWN_AUTHOR]), kinds: new Set([kind]), tags, limit: Infinity };
}

/** What a record of the lists is about. */
export function listEntryOf({ tags }: EventRecord): { listing: string; subject: string; value: string } {
  const [, listing = '', subject = '', value = ''] =
    /^(allowed|banned):(\w+):(.*)$/.exec(firstTagValue(tags, 'd') ?? '') ?? [];
  return { listing, subject, value };
}

/** Dates each record after all that it has seen, so that it replaces them whatever the system's clock does. */
export class RecordClock {
  #latest = 0n;

  saw({ createdAt }: Pick<EventRecord, 'createdAt'>): void {
    if (createdAt > this.#latest) this.#latest = createdAt;
  }

  next(nowMs: number): bigint {
    this.#latest++;
    this.saw({ createdAt: BigInt(nowMs) * NS_PER_MS });
    return this.#latest;
  }
}

/** A record with an event inside it, where no filter can find that. */
export function wrapped(kind: number, event: EventRecord, createdAt: bigint, tags: readonly Tag[] = []): EventRecord {
  return ownRecord(kind, event.id, createdAt, event.json, [['by', event.pubkey], ...tags]);
}

export function unwrapped(record: EventRecord): EventRecord {
  return eventFromJson(parseJson(record.content));
}
