// The form of both the write-ahead log and the manifest, which LevelDB's doc/log_format.md describes.
import { ByteReader, crcOf, type Entry, masked, PUT } from './bytes.js';

const BLOCK_BYTES = 32 * 1024;
const [LENGTH_AT, TYPE_AT, HEADER_BYTES] = [4, 6, 7];
const [WHOLE, FIRST, LAST] = [1, 2, 4];
const BATCH_HEADER_BYTES = 12;

export interface Log {
  readonly records: Buffer[];
  /** Whether anything sound follows damage. Damage at the end is a write that a crash cut short. */
  readonly hasHole: boolean;
}

export function readLog(file: Buffer): Log {
  const records: Buffer[] = [];
  let [isDamaged, hasHole] = [false, false];
  let parts: Buffer[] | undefined;
  for (let start = 0; start < file.length; start += BLOCK_BYTES) {
    const block = file.subarray(start, start + BLOCK_BYTES);
    for (let at = 0; at + HEADER_BYTES <= block.length; ) {
      const [type, end] = [block[at + TYPE_AT], at + HEADER_BYTES + block.readUInt16LE(at + LENGTH_AT)];
      if (masked(crcOf(block.subarray(at + TYPE_AT, end))) !== block.readUInt32LE(at)) {
        [isDamaged, parts] = [true, undefined];
        break;
      }
      hasHole ||= isDamaged;
      if (type === WHOLE || type === FIRST) parts = [];
      parts?.push(block.subarray(at + HEADER_BYTES, end));
      if (parts && (type === WHOLE || type === LAST)) records.push(Buffer.concat(parts));
      at = end;
    }
  }
  return { records, hasHole };
}

/** The changes in one record of the write-ahead log. */
export function* entriesOfBatch(record: Buffer): Generator<Entry> {
  const reader = new ByteReader(record, BATCH_HEADER_BYTES);
  for (let order = record.readUIntLE(0, 6); !reader.done; order++) {
    const [type, key] = [reader.varint(), reader.take()];
    yield { key, order, value: type === PUT ? reader.take() : undefined };
  }
}
