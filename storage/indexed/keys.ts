// An index is an ordered set of these keys. Stores keep them, so a change here is a change of storage format.
import { compareAt, readUint, writeUint, writeUint64 } from '../../src/event/bytes/bytes.js';
import { MAX_UINT64 } from '../../src/event/time.js';

// A key is a term and then a place: the time inverted, the start of the id, the event's number and its size class.
// So under one term, ascending keys are in the order of results.
export const TERM_BYTES = 6;
export const PLACE_BYTES = 19;
export const KEY_BYTES: number = TERM_BYTES + PLACE_BYTES;
const TIME_BYTES = 8;
/** The time and the start of the id. Events that agree in both are ordered by reading them. */
export const ORDER_BYTES = 12;
const SEQ_BYTES = 6;

/** Keys laid end to end. */
export type Keys = Uint8Array;
export const NO_KEYS: Keys = new Uint8Array(0);

/** The places above `after`, up to and including `through`. */
export interface Span {
  readonly after: Uint8Array;
  readonly through: Uint8Array;
}

/** The edge before every place of this time and, if given, this start of an id. */
export function placeBefore(time: bigint, idStart = 0): Uint8Array {
  const place = new Uint8Array(PLACE_BYTES);
  writeUint64(place, 0, MAX_UINT64 - (time < 0n ? 0n : time > MAX_UINT64 ? MAX_UINT64 : time));
  writeUint(place, TIME_BYTES, ORDER_BYTES - TIME_BYTES, idStart);
  return place;
}

export function placeAfter(time: bigint): Uint8Array {
  return placeBefore(time).fill(255, TIME_BYTES);
}

export const EVERY_PLACE: Span = { after: placeBefore(MAX_UINT64), through: placeAfter(0n) };

export function writePlace(place: Uint8Array, time: bigint, idStart: number, seq: number, size: number): void {
  writeUint64(place, 0, time);
  for (let i = 0; i < TIME_BYTES; i++) place[i] = ~(place[i] as number);
  writeUint(place, TIME_BYTES, ORDER_BYTES - TIME_BYTES, idStart);
  writeUint(place, ORDER_BYTES, SEQ_BYTES, seq);
  place[PLACE_BYTES - 1] = 32 - Math.clz32(size);
}

export function keyOf(term: number, place: Uint8Array = NO_KEYS): Buffer {
  const key = Buffer.allocUnsafe(TERM_BYTES + place.length);
  writeUint(key, 0, TERM_BYTES, term);
  key.set(place, TERM_BYTES);
  return key;
}

export function termAt(keys: Keys, at: number): number {
  return readUint(keys, at, TERM_BYTES);
}

export function seqAt(keys: Keys, at: number): number {
  return readUint(keys, at + TERM_BYTES + ORDER_BYTES, SEQ_BYTES);
}

/** At least the event's size and at most twice that, so that a reader knows what a read costs before making it. */
export function sizeAt(keys: Keys, at: number): number {
  return 2 ** (keys[at + KEY_BYTES - 1] as number);
}

export function placeAt(keys: Keys, at: number): Uint8Array {
  return keys.subarray(at + TERM_BYTES, at + KEY_BYTES);
}

export function comparePlaces(a: Keys, aAt: number, b: Keys, bAt: number): number {
  return compareAt(a, aAt + TERM_BYTES, b, bAt + TERM_BYTES, PLACE_BYTES);
}

export function isWithin(keys: Keys, at: number, { after, through }: Span): boolean {
  return (
    compareAt(keys, at + TERM_BYTES, after, 0, PLACE_BYTES) > 0 &&
    compareAt(keys, at + TERM_BYTES, through, 0, PLACE_BYTES) <= 0
  );
}

export function splitKeys(keys: Keys): Uint8Array[] {
  return Array.from({ length: keys.length / KEY_BYTES }, (_, i) => keys.subarray(i * KEY_BYTES, (i + 1) * KEY_BYTES));
}

/** Gathers keys without an object for each. */
export class KeyList {
  #bytes: Uint8Array;
  #length = 0;

  constructor(expected = 8) {
    this.#bytes = Buffer.allocUnsafe(expected * KEY_BYTES);
  }

  get keys(): Keys {
    return this.#bytes.subarray(0, this.#length);
  }

  add(term: number, place: Uint8Array): void {
    const at = this.#extend();
    const bytes = this.#bytes;
    writeUint(bytes, at, TERM_BYTES, term);
    for (let i = 0; i < PLACE_BYTES; i++) bytes[at + TERM_BYTES + i] = place[i] as number;
  }

  copy(keys: Keys, from: number): void {
    const at = this.#extend();
    const bytes = this.#bytes;
    for (let i = 0; i < KEY_BYTES; i++) bytes[at + i] = keys[from + i] as number;
  }

  #extend(): number {
    if (this.#length === this.#bytes.length) {
      const grown = Buffer.allocUnsafe(2 * this.#length + KEY_BYTES);
      grown.set(this.#bytes);
      this.#bytes = grown;
    }
    this.#length += KEY_BYTES;
    return this.#length - KEY_BYTES;
  }
}
