// Where things are in the key space. A change here is a change of storage format.
//
//   below 0x80      nothing. Format 1 had its index here
//   0x80, number    the record
//   0x88, number    a part of the index
//   0x90, name      `head`, `mark` and `meta`
//   0x91, name      named state
import { readUint, writeUint } from '../../src/event/bytes/bytes.js';

const EVENT = 0x80;
const PART = 0x88;
const META = 0x90;
const STATE = 0x91;
const SEQ_BYTES = 6;
const PART_ID_BYTES = 7;

export const HEAD_KEY: Uint8Array = Buffer.from([META, ...Buffer.from('head')]);
export const MARK_KEY: Uint8Array = Buffer.from([META, ...Buffer.from('mark')]);
export const META_KEY: Uint8Array = Buffer.from([META, ...Buffer.from('meta')]);
export const OLD_INDEX_RANGE = { after: Uint8Array.of(0), through: Uint8Array.of(EVENT) } as const;
export const STATE_RANGE = { after: Uint8Array.of(META, 255), through: Uint8Array.of(STATE + 1) } as const;
export const WHOLE_RANGE = { after: Uint8Array.of(0), through: Uint8Array.of(255) } as const;

function numberedKey(prefix: number, width: number, number: number): Uint8Array {
  const key = Buffer.allocUnsafe(1 + width);
  key[0] = prefix;
  writeUint(key, 1, width, number);
  return key;
}

export function eventKey(seq: number): Uint8Array {
  return numberedKey(EVENT, SEQ_BYTES, seq);
}

export function partKey(id: number): Uint8Array {
  return numberedKey(PART, PART_ID_BYTES, id);
}

/** Of a record or a part. */
export function numberOf(key: Uint8Array): number {
  return readUint(key, 1, key.length - 1);
}

export function stateKey(name: string): Uint8Array {
  return Buffer.concat([Uint8Array.of(STATE), Buffer.from(name)]);
}
