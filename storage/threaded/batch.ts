import { asBuffer } from '../../src/event/bytes/buffer.js';
import { readUint, writeUint } from '../../src/event/bytes/bytes.js';
import { EventRecord } from '../../src/event/record.js';

const SEQ_BYTES = 6;
const LENGTH_BYTES = 4;
const PREFIX_BYTES = SEQ_BYTES + LENGTH_BYTES;

/** Lays events end to end, each after its number and length, in a buffer that can be moved to another thread. */
export function packEvents(events: readonly EventRecord[]): Uint8Array {
  const packed = Buffer.allocUnsafeSlow(events.reduce((sum, { bytes }) => sum + PREFIX_BYTES + bytes.length, 0));
  let at = 0;
  for (const { seq, bytes } of events) {
    writeUint(packed, at, SEQ_BYTES, seq);
    writeUint(packed, at + SEQ_BYTES, LENGTH_BYTES, bytes.length);
    packed.set(bytes, at + PREFIX_BYTES);
    at += PREFIX_BYTES + bytes.length;
  }
  return packed;
}

export function unpackEvents(bytes: Uint8Array): EventRecord[] {
  const packed = asBuffer(bytes);
  const events: EventRecord[] = [];
  for (let at = 0; at < packed.length; ) {
    const start = at + PREFIX_BYTES;
    const end = start + readUint(packed, at + SEQ_BYTES, LENGTH_BYTES);
    events.push(new EventRecord(packed.subarray(start, end), readUint(packed, at, SEQ_BYTES)));
    at = end;
  }
  return events;
}
