// Where things are in the key space. A change here is a change of storage format.
//
//   an index key                 nothing
//   the term of an id or address its keys: these are looked up for every event, and a seek costs far more than a get
//   the term of a deletion       nothing; for the same reason, it says that a seek is worth making
//   0x80, number                 the record
//   0x90, name                   `head` and `meta`
//   0x91, name                   named state
import { readUint, writeUint } from '../../src/event/bytes/bytes.js';

const EVENT = 0x80;
const META = 0x90;
const STATE = 0x91;
const SEQ_BYTES = 6;

export const END_OF_INDEX: Uint8Array = Uint8Array.of(EVENT);
export const HEAD_KEY: Uint8Array = Buffer.from([META, ...Buffer.from('head')]);
export const META_KEY: Uint8Array = Buffer.from([META, ...Buffer.from('meta')]);
export const STATE_RANGE = { after: Uint8Array.of(META, 255), through: Uint8Array.of(STATE + 1) } as const;
export const WHOLE_RANGE = { after: Uint8Array.of(0), through: Uint8Array.of(255) } as const;

export function eventKey(seq: number): Uint8Array {
  const key = Buffer.allocUnsafe(1 + SEQ_BYTES);
  key[0] = EVENT;
  writeUint(key, 1, SEQ_BYTES, seq);
  return key;
}

export function seqOf(key: Uint8Array): number {
  return readUint(key, 1, SEQ_BYTES);
}

export function stateKey(name: string): Uint8Array {
  return Buffer.concat([Uint8Array.of(STATE), Buffer.from(name)]);
}
