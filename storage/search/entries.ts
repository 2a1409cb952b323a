// What a segment knows of each event that has words: enough to order it, and to pass over another kind unread.
//
// An entry is the offset (3 bytes), the time (8), the start of the id (4), the end of the kind (2), and one byte for the
// protocol, whether it has an address, and the size class. Each page holds those of an equal share of the offsets.
import { readUint, writeUint } from '../../src/event/bytes/bytes.js';
import type { Filter } from '../../src/event/filter/filter.js';
import type { EventRecord } from '../../src/event/record.js';
import { CREATED_AT_AT, ID_AT, KIND_AT } from '../../src/event/record-layout.js';
import { PROTOCOLS } from '../../src/event/rules.js';
import { MAX_UINT64 } from '../../src/event/time.js';
import type { Segment } from './catalog.js';

export const ENTRY_BYTES = 18;
const OFFSET_BYTES = 3;
/** The time and the start of the id, inverted where need be so that rising bytes are the order of results. */
export const ORDER_AT = 3;
export const ORDER_BYTES = 12;
const TIME_BYTES = 8;
const ENTRY_KIND_AT = 15;
const KIND_BYTES = 2;
const CLASS_AT = 17;
const ADDRESS_BIT = 32;

export function writeEntry(entries: Uint8Array, at: number, offset: number, event: EventRecord): void {
  const { bytes, policy } = event;
  const hasAddress = policy === 'replaceable' || policy === 'parameterized';
  writeUint(entries, at, OFFSET_BYTES, offset);
  for (let i = 0; i < TIME_BYTES; i++) entries[at + ORDER_AT + i] = ~(bytes[CREATED_AT_AT + i] as number);
  for (let i = TIME_BYTES; i < ORDER_BYTES; i++) entries[at + ORDER_AT + i] = bytes[ID_AT + i - TIME_BYTES] as number;
  writeUint(entries, at + ENTRY_KIND_AT, KIND_BYTES, readUint(bytes, KIND_AT + 8 - KIND_BYTES, KIND_BYTES));
  entries[at + CLASS_AT] =
    ((bytes[0] as number) << 6) | (hasAddress ? ADDRESS_BIT : 0) | (32 - Math.clz32(bytes.length));
}

/** Where an event of this time and start of an id comes in the order, as entries have it. */
export function orderOf(time: bigint, idStart: number): Uint8Array {
  const order = Buffer.alloc(ORDER_BYTES);
  order.writeBigUInt64BE(time < 0n ? MAX_UINT64 : time > MAX_UINT64 ? 0n : MAX_UINT64 - time);
  order.writeUInt32BE(idStart, TIME_BYTES);
  return order;
}

export function offsetAt(entries: Uint8Array, at: number): number {
  return readUint(entries, at, OFFSET_BYTES);
}

/** At least the event's size, and at most twice that. */
export function sizeAt(entries: Uint8Array, at: number): number {
  return 2 ** ((entries[at + CLASS_AT] as number) & (ADDRESS_BIT - 1));
}

export function hasAddressAt(entries: Uint8Array, at: number): boolean {
  return ((entries[at + CLASS_AT] as number) & ADDRESS_BIT) !== 0;
}

/** Which of the segment's pages of entries, from 0, holds the offset. */
export function entryPageOf(segment: Pick<Segment, 'after' | 'upTo' | 'entryPages'>, offset: number): number {
  return Math.floor((offset * segment.entryPages) / (segment.upTo - segment.after + 1));
}

/** Whether an entry's event may be of a protocol and kind that the filter wants. */
export function entryTest({ protocols, kinds }: Filter): (entries: Uint8Array, at: number) => boolean {
  const wanted = PROTOCOLS.map((protocol) => protocols.includes(protocol));
  const kindEnds = kinds && new Set([...kinds].map((kind) => kind % 256 ** KIND_BYTES));
  return (entries, at) =>
    wanted[(entries[at + CLASS_AT] as number) >> 6] === true &&
    (kindEnds?.has(readUint(entries, at + ENTRY_KIND_AT, KIND_BYTES)) ?? true);
}
