// Events that wait for the operator. Each lies inside a record of the relay's own, so no filter can find it.
import { RelayError } from '../event/errors.js';
import type { EventRecord } from '../event/record.js';
import { firstTagValue } from '../event/rules.js';
import { NS_PER_MS } from '../event/time.js';
import { OWN_KINDS, ownRecord, wrapped } from '../relay/own-records.js';
import type { Client } from '../relay/policy.js';

const [MAX_EVENTS, MAX_BYTES] = [100_000, 1024 * 1024 * 1024];
const MAX_IDENTITIES = 16;

export interface Held {
  readonly id: string;
  readonly pubkey: string;
  readonly rule: string;
  /** Milliseconds. */
  readonly heldAt: number;
  readonly bytes: number;
  readonly client: Client;
}

export class Quarantine {
  /** By the event's id. */
  readonly held: Map<string, Held> = new Map();
  #bytes = 0;

  apply({ tags, size }: EventRecord): void {
    const [id = '', pubkey = '', rule, at, door = '', address] = ['d', 'by', 'rule', 'at', 'door', 'address'].map(
      (key) => firstTagValue(tags, key),
    );
    this.#bytes -= this.held.get(id)?.bytes ?? 0;
    this.held.delete(id);
    if (rule === undefined) return;
    const pubkeys = new Set(tags.find(([key]) => key === 'as')?.slice(1));
    this.held.set(id, { id, pubkey, rule, heldAt: Number(at), bytes: size, client: { door, address, pubkeys } });
    this.#bytes += size;
  }

  /** Throws if there is no room. */
  holding(event: EventRecord, { door, address, pubkeys }: Client, rule: string, nowMs: number): EventRecord {
    if (this.held.size >= MAX_EVENTS || this.#bytes >= MAX_BYTES)
      throw new RelayError('blocked', 'this event needs review, and the quarantine is full');
    const tags = [
      ['rule', rule],
      ['at', String(nowMs)],
      ['door', door],
      ['as', ...[...pubkeys].slice(0, MAX_IDENTITIES)],
      ...(address ? [['address', address]] : []),
    ];
    // Dated 0, so that the same event sent again cannot replace the record of a decision on it.
    return wrapped(OWN_KINDS.quarantined, event, 0n, tags);
  }

  /** The record that takes a held one's place once the operator has decided. */
  decided({ id }: Held, decision: 'released' | 'dropped', nowMs: number): EventRecord {
    return ownRecord(OWN_KINDS.quarantined, id, BigInt(Math.max(nowMs, 1)) * NS_PER_MS, '', [['decided', decision]]);
  }
}
