// The index is an ordered set of these keys. Stores keep them, so a change here is a change of storage format.
//
//   0  term     what the event is filed under: a positive float, whose bytes sort as it does
//   8  time     inverted, so that under one term ascending keys are in the order of results
//   16 id       its start. Events that agree in time and in this are ordered by reading them
//   20 number
//   26 flags and size class
//   27 kind
//   29 author   a salted print of the key
import { mayBeCopy } from '../../src/event/copies.js';
import type { EventRecord } from '../../src/event/record.js';
import { ID_AT } from '../../src/event/record-layout.js';
import { MAX_UINT64 } from '../../src/event/time.js';
import type { Position } from '../../src/relay/store.js';
import { isTombstone } from './tombstone.js';

export const KEY_BYTES = 32;
const TIME_AT = 8;
const ID_START_AT = 16;
const SEQ_AT = 20;
const FLAGS_AT = 26;
const KIND_AT = 27;
const AUTHOR_AT = 29;

const SIZE_CLASS = 0x1f;
const HAS_ADDRESS = 0x20;
const NEEDS_RECORD = 0x40;
/** Stands for every kind from this one up. */
export const LARGE_KIND = 0xffff;

const ID_START_DIGITS = 8;
const LAST_ID_END = 'f'.repeat(64 - ID_START_DIGITS);

/** Keys laid end to end. What follows a key's term is its place. */
export type Keys = DataView;

export function keysIn(bytes: Uint8Array): Keys {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function bytesOf(keys: Keys): Buffer {
  return Buffer.from(keys.buffer, keys.byteOffset, keys.byteLength);
}

export const NO_KEYS: Keys = keysIn(new Uint8Array(0));

/** The places between two edges. An edge is laid out as a key, and falls between those of events. */
export interface Span {
  readonly start: Keys;
  readonly end: Keys;
}

function edge(time: bigint, idStart: number, rest: number): Keys {
  const key = keysIn(Buffer.allocUnsafe(KEY_BYTES).fill(rest));
  key.setBigUint64(TIME_AT, MAX_UINT64 - (time < 0n ? 0n : time > MAX_UINT64 ? MAX_UINT64 : time));
  key.setUint32(ID_START_AT, idStart);
  return key;
}

export function edgeBefore(time: bigint): Keys {
  return edge(time, 0, 0);
}

export function edgeAfter(time: bigint): Keys {
  return edge(time, 0xffffffff, 255);
}

export const EVERY_PLACE: Span = { start: edgeBefore(MAX_UINT64), end: edgeAfter(0n) };

/** The edge after which lie all the events that follow the position, and at most those that tie with it in the index. */
export function edgeAt({ createdAt, id }: Position): Keys {
  return edge(createdAt, Number.parseInt(id.slice(0, ID_START_DIGITS), 16), id.endsWith(LAST_ID_END) ? 255 : 0);
}

/** The last position before this key and its ties. */
export function positionBefore(keys: Keys, at: number): Position {
  const idStart = keys.getUint32(at + ID_START_AT);
  return {
    createdAt: timeAt(keys, at) + (idStart === 0 ? 1n : 0n),
    id: ((idStart - 1) >>> 0).toString(16).padStart(ID_START_DIGITS, '0') + LAST_ID_END,
  };
}

export function writePlace(key: Keys, event: EventRecord, time: bigint, authorPrint: number): void {
  const { bytes, seq, kind, policy } = event;
  const needsRecord = isTombstone(event) || kind >= LARGE_KIND || event.expiresAt !== 0 || mayBeCopy(event);
  const hasAddress = policy === 'replaceable' || policy === 'parameterized';
  const sizeClass = 32 - Math.clz32(bytes.length);
  key.setBigUint64(TIME_AT, MAX_UINT64 - time);
  for (let i = 0; i < SEQ_AT - ID_START_AT; i++) key.setUint8(ID_START_AT + i, bytes[ID_AT + i] as number);
  key.setUint16(SEQ_AT, seq / 2 ** 32);
  key.setUint32(SEQ_AT + 2, seq);
  key.setUint8(FLAGS_AT, sizeClass | (hasAddress ? HAS_ADDRESS : 0) | (needsRecord ? NEEDS_RECORD : 0));
  key.setUint32(AUTHOR_AT - 1, authorPrint);
  key.setUint16(KIND_AT, Math.min(kind, LARGE_KIND));
}

export function termAt(keys: Keys, at: number): number {
  return keys.getFloat64(at);
}

export function timeAt(keys: Keys, at: number): bigint {
  return MAX_UINT64 - keys.getBigUint64(at + TIME_AT);
}

export function seqAt(keys: Keys, at: number): number {
  return keys.getUint16(at + SEQ_AT) * 2 ** 32 + keys.getUint32(at + SEQ_AT + 2);
}

/** At least the event's size and at most twice that, so that a reader knows what a read costs before making it. */
export function sizeAt(keys: Keys, at: number): number {
  return 2 ** (keys.getUint8(at + FLAGS_AT) & SIZE_CLASS);
}

export function hasAddressAt(keys: Keys, at: number): boolean {
  return (keys.getUint8(at + FLAGS_AT) & HAS_ADDRESS) !== 0;
}

/** Whether the key alone cannot say that the event counts: it may have expired, or be withheld as a copy. */
export function needsRecordAt(keys: Keys, at: number): boolean {
  return (keys.getUint8(at + FLAGS_AT) & NEEDS_RECORD) !== 0;
}

export function kindAt(keys: Keys, at: number): number {
  return keys.getUint16(at + KIND_AT);
}

export function authorPrintAt(keys: Keys, at: number): number {
  return keys.getInt32(at + AUTHOR_AT - 1) & 0xffffff;
}

function compareWords(a: Keys, aAt: number, b: Keys, bAt: number, from: number, to: number): number {
  for (let i = from; i < to; i += 4) {
    const ours = a.getUint32(aAt + i);
    const theirs = b.getUint32(bAt + i);
    if (ours !== theirs) return ours < theirs ? -1 : 1;
  }
  return 0;
}

export function compareKeys(a: Keys, aAt: number, b: Keys, bAt: number): number {
  return compareWords(a, aAt, b, bAt, 0, KEY_BYTES);
}

export function comparePlaces(a: Keys, aAt: number, b: Keys, bAt: number): number {
  return compareWords(a, aAt, b, bAt, TIME_AT, KEY_BYTES);
}

/** Whether the index cannot tell which of the two events comes first. */
export function areTied(a: Keys, aAt: number, b: Keys, bAt: number): boolean {
  return compareWords(a, aAt, b, bAt, TIME_AT, SEQ_AT) === 0;
}

/** Of the keys numbered from `low` to before `high`, the first that is not before this term and place, or else `high`. */
export function firstKeyFrom(keys: Keys, low: number, high: number, term: number, place: Keys, placeAt = 0): number {
  let [from, to] = [low, high];
  while (from < to) {
    const middle = (from + to) >>> 1;
    const found = termAt(keys, middle * KEY_BYTES);
    if (found < term || (found === term && comparePlaces(keys, middle * KEY_BYTES, place, placeAt) < 0))
      from = middle + 1;
    else to = middle;
  }
  return from;
}

/** Gathers keys without an object for each. */
export class KeyList {
  size = 0;
  #keys: Keys;

  constructor(expected = 8) {
    this.#keys = keysIn(Buffer.allocUnsafe(expected * KEY_BYTES));
  }

  get keys(): Keys {
    return new DataView(this.#keys.buffer, this.#keys.byteOffset, this.size * KEY_BYTES);
  }

  add(term: number, place: Keys): void {
    this.copy(place, 0);
    this.#keys.setFloat64((this.size - 1) * KEY_BYTES, term);
  }

  copy(from: Keys, fromAt: number): void {
    const at = this.size++ * KEY_BYTES;
    if (at === this.#keys.byteLength) {
      const grown = Buffer.allocUnsafe(2 * at + KEY_BYTES);
      grown.set(bytesOf(this.#keys));
      this.#keys = keysIn(grown);
    }
    const keys = this.#keys;
    for (let i = 0; i < KEY_BYTES; i += 4) keys.setInt32(at + i, from.getInt32(fromAt + i, true), true);
  }
}
