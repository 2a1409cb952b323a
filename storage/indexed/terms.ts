// Stores keep these numbers, so a change here is a change of storage format.
import { createHash } from 'node:crypto';
import { createRequire } from 'node:module';
import { readUint } from '../../src/event/bytes/bytes.js';
import { deletionTargets } from '../../src/event/deletion.js';
import { forEachTagValue } from '../../src/event/filter/filter.js';
import type { EventRecord } from '../../src/event/record.js';
import { PROTOCOLS, type Protocol } from '../../src/event/rules.js';
import { KEY_BYTES, type KeyList, keysIn, LARGE_KIND, writePlace } from './keys.js';
import { isTombstone } from './tombstone.js';

// Not by `import`, for the reason that platform.ts gives.
const sodium: typeof import('sodium-native') = createRequire(import.meta.url)('sodium-native');

// Hashes lie below 2, and the terms that need none above.
/** Its keys hold the time of expiry in milliseconds, where all others hold `created_at`. */
export const EXPIRY_TERM = 2;
const FIRST_PROTOCOL_TERM = 4;
const FIRST_KIND_TERM = 2 ** 20;
const FIRST_AUTHOR_TERM = 2 ** 50;

/** An author's term is the start of the key itself, so that a prefix is a range of terms. */
export const AUTHOR_TERM_DIGITS = 12;
const AUTHOR_TERMS = 16 ** AUTHOR_TERM_DIGITS;
/** The keys of an event without tags. */
const USUAL_KEYS = 5;
const MAX_SHORT_TEXT = 256;

export function protocolTerm(protocol: Protocol): number {
  return FIRST_PROTOCOL_TERM + PROTOCOLS.indexOf(protocol);
}

export function authorTerm(protocol: Protocol, author: string): number {
  const start = Number.parseInt(author.slice(0, AUTHOR_TERM_DIGITS), 16);
  return FIRST_AUTHOR_TERM + PROTOCOLS.indexOf(protocol) * AUTHOR_TERMS + start;
}

/** About how many keys the event has. A damaged record must still be removable. */
export function keyCountOf(event: EventRecord): number {
  let count = USUAL_KEYS;
  try {
    forEachTagValue(event, (key) => {
      if (event.rules.indexesTag(key)) count++;
    });
  } catch {}
  return count;
}

const place = keysIn(new Uint8Array(KEY_BYTES));
const digest = Buffer.alloc(sodium.crypto_shorthash_BYTES);
const digestView = keysIn(digest);
const room = Buffer.alloc(2 * MAX_SHORT_TEXT);
const roomOfLength = Array.from({ length: MAX_SHORT_TEXT + 1 }, (_, length) => room.subarray(0, 2 * length));

/**
 * Turns what a filter can ask for into numbers. A value's term is 62 bits of SipHash under the store's secret salt, so
 * no client can aim one value at another. Whatever is returned, replaced or deleted is checked against its record too.
 */
export class Terms {
  readonly #key: Buffer;
  readonly #firstFactor: number;
  readonly #secondFactor: number;

  constructor(salt: number) {
    const secret = createHash('sha256').update(String(salt)).digest();
    this.#key = secret.subarray(0, sodium.crypto_shorthash_KEYBYTES);
    this.#firstFactor = readUint(secret, 16, 4) | 1;
    this.#secondFactor = readUint(secret, 20, 4) | 1;
  }

  kind(protocol: Protocol, kind: number): number {
    if (kind >= LARGE_KIND) return this.hash(`k${protocol}:${kind}`);
    return FIRST_KIND_TERM + PROTOCOLS.indexOf(protocol) * 2 ** 16 + kind;
  }

  authorKind(protocol: Protocol, author: string, kind: number): number {
    return this.hash(`p${protocol}:${kind}:${author}`);
  }

  tag(protocol: Protocol, key: string, value: string): number {
    return this.hash(`t${protocol}:${key.length}:${key}${value}`);
  }

  id(protocol: Protocol, id: string): number {
    return this.hash(`i${protocol}:${id}`);
  }

  address(address: string): number {
    return this.hash(`a${address}`);
  }

  /** Finds the author's requests to delete an id. */
  deletedId(author: string, id: string): number {
    return this.hash(`d${author}${id}`);
  }

  deletedAddress(address: string): number {
    return this.hash(`x${address}`);
  }

  /** Three bytes from the end of the key, which tell apart the authors that share a term. */
  authorPrint(author: string): number {
    const [first, second] = [Number.parseInt(author.slice(-14, -7), 16), Number.parseInt(author.slice(-7), 16)];
    return (Math.imul(first, this.#firstFactor) + Math.imul(second, this.#secondFactor)) >>> 8;
  }

  /** The terms by which an append looks for the event. */
  lookupTermsOf(event: EventRecord, idTerm: number = this.id(event.protocol, event.id)): number[] {
    const found = [idTerm];
    if (isTombstone(event)) return found;
    const { address } = event;
    if (address !== undefined) found.push(this.address(address));
    const targets = deletionTargets(event);
    for (const id of targets?.ids ?? []) found.push(this.deletedId(event.pubkey, id));
    for (const target of targets?.addresses ?? []) found.push(this.deletedAddress(target));
    return found;
  }

  /** Adds every key that the stored event is filed under, each once. */
  addKeys(event: EventRecord, list: KeyList, lookupTerms: readonly number[] = this.lookupTermsOf(event)): void {
    const { protocol, kind, rules, pubkey, expiresAt } = event;
    const found = [...lookupTerms];
    if (!isTombstone(event)) {
      found.push(protocolTerm(protocol), this.kind(protocol, kind));
      found.push(authorTerm(protocol, pubkey), this.authorKind(protocol, pubkey, kind));
      forEachTagValue(event, (key, value) => {
        if (rules.indexesTag(key)) found.push(this.tag(protocol, key, value));
      });
    }
    const authorPrint = this.authorPrint(pubkey);
    writePlace(place, event, event.createdAt, authorPrint);
    for (const each of distinct(found)) list.add(each, place);
    if (expiresAt === 0) return;
    writePlace(place, event, BigInt(expiresAt), authorPrint);
    list.add(EXPIRY_TERM, place);
  }

  /** The same for records as they are read. One too damaged to have keys is the business of whoever verifies them. */
  addKeysOfSound(events: readonly EventRecord[], list: KeyList): void {
    for (const event of events) {
      try {
        this.addKeys(event, list);
      } catch {}
    }
  }

  /** A float from 0 to below 2. The text is hashed as UTF-16, since UTF-8 would spell all lone surrogates alike. */
  hash(text: string): number {
    const input = roomOfLength[text.length] ?? Buffer.allocUnsafe(2 * text.length);
    input.write(text, 'utf16le');
    sodium.crypto_shorthash(digest, input, this.#key);
    digestView.setUint8(0, digestView.getUint8(0) & 0x3f);
    return digestView.getFloat64(0);
  }
}

/** For the usual handful of terms, a set costs more than it saves. */
function distinct(terms: number[]): number[] {
  return terms.length > 16 ? [...new Set(terms)] : terms.filter((each, i) => terms.indexOf(each) === i);
}
