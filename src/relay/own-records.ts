// What the relay notes for itself is kept in the log, so that it is as durable as events and goes wherever they are copied.

import { encodeUtf8, sha256, toHex } from '../event/bytes/platform.js';
import { RelayError } from '../event/errors.js';
import { authorsOf, type Filter } from '../event/filter/filter.js';
import type { EventRecord } from '../event/record.js';
import type { Tag } from '../event/rules.js';
import { createSigner, signEvent } from '../event/sign.js';
import { NS_PER_MS } from '../event/time.js';
import { IMPORT_DOOR, type Policy } from './policy.js';

/** Parameterized kinds of Aether's. */
export const OWN_KINDS = { listEntry: 39_990, quarantined: 39_991, sealed: 39_992, subscription: 39_993 } as const;

/** No secret: a record is trusted because no client may publish one, and a store must work under any data folder's keys. */
const SIGNER = createSigner('aether', sha256(encodeUtf8('aether-relay own records')));
const AUTHOR = toHex(SIGNER.publicKey);

export function isOwnRecord(event: EventRecord): boolean {
  return event.kind >= OWN_KINDS.listEntry && event.protocol === 'aether' && event.pubkey === AUTHOR;
}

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
  return { protocols: ['aether'], ...authorsOf([AUTHOR]), kinds: new Set([kind]), tags, limit: Infinity };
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

export const ownRecordPrivacy: Policy = {
  review: (event, { door }) =>
    isOwnRecord(event) && door !== IMPORT_DOOR
      ? new RelayError('blocked', "that key is for a relay's own records")
      : undefined,
  mayRead: (event) => !isOwnRecord(event),
};
