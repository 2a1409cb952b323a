// Stores keep these numbers, so a change here is a change of storage format.
import { readUint } from '../../src/event/bytes/bytes.js';
import { deletionTargets } from '../../src/event/deletion.js';
import { forEachTagValue } from '../../src/event/filter/filter.js';
import type { EventRecord } from '../../src/event/record.js';
import { ID_AT, PUBKEY_AT } from '../../src/event/record-layout.js';
import { PROTOCOLS, type Protocol } from '../../src/event/rules.js';
import { type KeyList, PLACE_BYTES, writePlace } from './keys.js';
import { isTombstone } from './tombstone.js';

const FAMILY = { all: 0, kind: 1, author: 2, authorKind: 3, tag: 4, id: 5, address: 6, deleted: 7, expiry: 8 } as const;

/** A term's first byte is its family and protocol, and the other five are its value. */
const VALUE_BYTES = 5;
const VALUE_RANGE = 2 ** 40;
export const AUTHOR_HEX_LENGTH: number = 2 * VALUE_BYTES;

function term(family: number, protocol: Protocol, value: number): number {
  return (family * 4 + PROTOCOLS.indexOf(protocol)) * VALUE_RANGE + value;
}

function familyOf(value: number): number {
  return Math.floor(value / VALUE_RANGE / 4);
}

/** An id or an address: but for a collision, such a term has one key at most. */
export function isUniqueTerm(value: number): boolean {
  return familyOf(value) === FAMILY.id || familyOf(value) === FAMILY.address;
}

export function isDeletedTerm(value: number): boolean {
  return familyOf(value) === FAMILY.deleted;
}

/** Its keys hold the time of expiry in milliseconds, where all others hold `created_at`. */
export const EXPIRY_TERM: number = term(FAMILY.expiry, 'aether', 0);

/** The start of the key itself, so that a prefix is a range of terms. */
function authorValue(author: string | EventRecord): number {
  if (typeof author === 'string') return Number.parseInt(author.slice(0, AUTHOR_HEX_LENGTH), 16);
  return readUint(author.bytes, PUBKEY_AT, VALUE_BYTES);
}

/** The end of the id, because proof of work zeroes its start. */
function idValue(id: string | EventRecord): number {
  if (typeof id === 'string') return Number.parseInt(id.slice(-2 * VALUE_BYTES), 16);
  return readUint(id.bytes, PUBKEY_AT - VALUE_BYTES, VALUE_BYTES);
}

const place = new Uint8Array(PLACE_BYTES);

/**
 * Turns what a filter can ask for into short numbers. Two values may share a term: whatever an index finds is checked
 * against the event itself, so a collision costs a read and never a wrong answer. The salt is the store's secret,
 * which keeps clients from aiming collisions at each other. Keys and ids are given in hex, or as the event that has them.
 */
export class Terms {
  constructor(private readonly salt: number) {}

  all(protocol: Protocol): number {
    return term(FAMILY.all, protocol, 0);
  }

  kind(protocol: Protocol, kind: number): number {
    return term(FAMILY.kind, protocol, kind % VALUE_RANGE);
  }

  author(protocol: Protocol, author: string | EventRecord): number {
    return term(FAMILY.author, protocol, authorValue(author));
  }

  authorKind(protocol: Protocol, author: string | EventRecord, kind: number): number {
    return term(FAMILY.authorKind, protocol, this.#hash(String(kind), authorValue(author)));
  }

  tag(protocol: Protocol, key: string, value: string): number {
    return term(FAMILY.tag, protocol, this.#hash(value, this.#hash(key, 0)));
  }

  id(protocol: Protocol, id: string | EventRecord): number {
    return term(FAMILY.id, protocol, idValue(id));
  }

  address(protocol: Protocol, address: string): number {
    return term(FAMILY.address, protocol, this.#hash(address, 0));
  }

  /** Finds the author's requests to delete an id. */
  deletedId(author: EventRecord, id: string | EventRecord): number {
    return term(FAMILY.deleted, 'nostr', (this.#hash('id', authorValue(author)) + idValue(id)) % VALUE_RANGE);
  }

  deletedAddress(address: string): number {
    return term(FAMILY.deleted, 'nostr', this.#hash(address, 0));
  }

  /** The terms by which an append looks for the event. */
  lookupTermsOf(event: EventRecord): number[] {
    const found = [this.id(event.protocol, event)];
    if (isTombstone(event)) return found;
    const { address } = event;
    if (address !== undefined) found.push(this.address(event.protocol, address));
    const targets = deletionTargets(event);
    for (const id of targets?.ids ?? []) found.push(this.deletedId(event, id));
    for (const target of targets?.addresses ?? []) found.push(this.deletedAddress(target));
    return found;
  }

  /** Adds every key that the stored event is filed under, each once. */
  addKeys(event: EventRecord, list: KeyList): void {
    const { protocol, kind, rules, seq, bytes, expiresAt } = event;
    const found = this.lookupTermsOf(event);
    if (!isTombstone(event)) {
      found.push(this.all(protocol), this.kind(protocol, kind));
      found.push(this.author(protocol, event), this.authorKind(protocol, event, kind));
      forEachTagValue(event, (key, value) => {
        if (rules.indexesTag(key)) found.push(this.tag(protocol, key, value));
      });
    }
    const idStart = readUint(bytes, ID_AT, 4);
    writePlace(place, event.createdAt, idStart, seq, bytes.length);
    for (const each of distinct(found)) list.add(each, place);
    if (expiresAt === 0) return;
    writePlace(place, BigInt(expiresAt), idStart, seq, bytes.length);
    list.add(EXPIRY_TERM, place);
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

/** For the usual handful of terms, a set costs more than it saves. */
function distinct(terms: number[]): number[] {
  return terms.length > 16 ? [...new Set(terms)] : terms.filter((each, i) => terms.indexOf(each) === i);
}
