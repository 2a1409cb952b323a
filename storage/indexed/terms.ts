// Stores keep these numbers, so a change here is a change of storage format.
import { readUint } from '../../src/event/bytes.js';
import { deletionTargets } from '../../src/event/deletion.js';
import { forEachTagValue } from '../../src/event/filter.js';
import { type EventRecord, ID_AT } from '../../src/event/record.js';
import { PROTOCOLS, type Protocol } from '../../src/event/rules.js';
import type { Entry } from './tables.js';

const FAMILIES = ['all', 'kind', 'author', 'authorKind', 'tag', 'id', 'address', 'deleted'] as const;
type Family = (typeof FAMILIES)[number];

/** With the family and the protocol above them, a term fits a double and six bytes on disk. */
const VALUE_RANGE = 2 ** 40;
export const AUTHOR_HEX_LENGTH = 10;
export const MAX_TIME: bigint = 2n ** 63n - 1n;
const MAX_RANK = 2 ** 32 - 1;
export const FIRST_ENTRY: Entry = { time: MAX_TIME, rank: MAX_RANK, seq: Number.MAX_SAFE_INTEGER };

export function indexTime(createdAt: bigint): bigint {
  return createdAt > MAX_TIME ? MAX_TIME : createdAt;
}

/** The lower id ranks higher, so at equal times the index is already in the order of results. */
export function rankOf(idPrefix: number): number {
  return MAX_RANK - idPrefix;
}

export function entryOf(event: EventRecord, seq: number): Entry {
  return { time: indexTime(event.createdAt), rank: rankOf(readUint(event.bytes, ID_AT, 4)), seq };
}

function term(family: Family, protocol: Protocol, value: number): number {
  return (FAMILIES.indexOf(family) * 4 + PROTOCOLS.indexOf(protocol)) * VALUE_RANGE + value;
}

export function isAuthorTerm(value: number): boolean {
  return FAMILIES[Math.floor(value / VALUE_RANGE / 4)] === 'author';
}

/**
 * Turns what a filter can ask for into short index keys. Two values may share a term: whatever an index finds is
 * checked against the event itself, so a collision costs a read and never a wrong answer. The salt is the store's
 * secret, which keeps clients from aiming collisions at each other.
 */
export class Terms {
  constructor(private readonly salt: number) {}

  all(protocol: Protocol): number {
    return term('all', protocol, 0);
  }

  kind(protocol: Protocol, kind: number): number {
    return term('kind', protocol, kind % VALUE_RANGE);
  }

  /** The start of the key itself, so that a prefix is a range of terms. */
  author(protocol: Protocol, pubkey: string): number {
    return term('author', protocol, Number.parseInt(pubkey.slice(0, AUTHOR_HEX_LENGTH), 16));
  }

  authorKind(protocol: Protocol, pubkey: string, kind: number): number {
    return term('authorKind', protocol, this.#hash(pubkey.slice(0, 16), kind));
  }

  tag(protocol: Protocol, key: string, value: string): number {
    return term('tag', protocol, this.#hash(value, this.#hash(key, 0)));
  }

  /** The end of the id, because proof of work zeroes its start. */
  id(protocol: Protocol, id: string): number {
    return term('id', protocol, Number.parseInt(id.slice(-10), 16));
  }

  address(protocol: Protocol, address: string): number {
    return term('address', protocol, this.#hash(address, 0));
  }

  /** Finds the author's requests to delete an id or an address. */
  deleted(pubkey: string, target: string): number {
    return term('deleted', 'nostr', this.#hash(target, this.#hash(pubkey, 0)));
  }

  /** Every term that the event is filed under, each once. */
  of(event: EventRecord): number[] {
    const { protocol, kind, pubkey, address, rules } = event;
    const found = new Set([
      this.id(protocol, event.id),
      this.all(protocol),
      this.kind(protocol, kind),
      this.author(protocol, pubkey),
      this.authorKind(protocol, pubkey, kind),
    ]);
    forEachTagValue(event, (key, value) => {
      if (rules.indexesTag(key)) found.add(this.tag(protocol, key, value));
    });
    if (address !== undefined) found.add(this.address(protocol, address));
    const targets = deletionTargets(event);
    if (targets) for (const target of [...targets.ids, ...targets.addresses]) found.add(this.deleted(pubkey, target));
    return [...found];
  }

  /** Multiply and shift in two lanes: it only has to spread keys, and runs several times for every event. */
  #hash(text: string, seed: number): number {
    let low = (this.salt ^ seed) | 0;
    let high = (this.salt / 2 ** 16 + seed / 2 ** 8) | 0;
    for (let i = 0; i < text.length; i++) {
      low = Math.imul(low ^ text.charCodeAt(i), 0x9e3779b1);
      low ^= low >>> 15;
      high = Math.imul(high + low, 0x85ebca77);
      high ^= high >>> 13;
    }
    return (high & 255) * 2 ** 32 + ((low ^ (high >>> 8)) >>> 0);
  }
}
