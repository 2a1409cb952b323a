// Which events of a segment have a word. A word is kept only as a salted hash, whose high bits choose its bucket; two
// words may share one, since every event found is put to the matcher. An event is its offset from the segment's start.
//
// A bucket holds, for each hash in rising order: the hash, the length of its list, and the gaps between its offsets.
import { readUint, writeUint } from '../../src/event/bytes/bytes.js';
import { ByteWriter } from '../../src/event/bytes/writer.js';

const HASH_BYTES = 4;
/** A hash and an offset together fill a double. */
export const MAX_OFFSETS: number = 2 ** 21;

export function hashOf(token: string, salt: number): number {
  let hash = salt | 0;
  for (let i = 0; i < token.length; i++) {
    hash = Math.imul(hash ^ token.charCodeAt(i), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return Math.imul(hash, 0x85ebca77) >>> 0;
}

export function bucketOf(hash: number, buckets: number): number {
  return Math.floor((hash * buckets) / 2 ** 32);
}

/** Postings sort by hash and then by offset. */
export function postingOf(hash: number, offset: number): number {
  return hash * MAX_OFFSETS + offset;
}

export function hashIn(posting: number): number {
  return Math.floor(posting / MAX_OFFSETS);
}

function writeVarint(out: ByteWriter, value: number): void {
  let rest = value;
  for (; rest >= 0x80; rest >>>= 7) out.byte(rest | 0x80);
  out.byte(rest);
}

class VarintReader {
  at = 0;

  constructor(private readonly bytes: Uint8Array) {}

  next(): number {
    let value = 0;
    for (let shift = 0; ; shift += 7) {
      const byte = this.bytes[this.at++] as number;
      value |= (byte & 0x7f) << shift;
      if (!(byte & 0x80)) return value;
    }
  }
}

const [bucket, list] = [new ByteWriter(), new ByteWriter()];

/** Takes sorted postings. What it returns lasts until the next call. */
export function writeBucket(postings: Float64Array): Uint8Array {
  bucket.reset();
  for (let i = 0; i < postings.length; ) {
    const hash = hashIn(postings[i] as number);
    list.reset();
    for (let last = postingOf(hash, 0); i < postings.length && hashIn(postings[i] as number) === hash; i++) {
      writeVarint(list, (postings[i] as number) - last);
      last = postings[i] as number;
    }
    const at = bucket.skip(HASH_BYTES);
    writeUint(bucket.bytes, at, HASH_BYTES, hash);
    writeVarint(bucket, list.length);
    bucket.copy(list.bytes, 0, list.length);
  }
  return bucket.written;
}

/** The offsets filed under the hash, in rising order. */
export function readBucket(page: Uint8Array, hash: number): number[] {
  const offsets: number[] = [];
  for (const reader = new VarintReader(page); reader.at < page.length; ) {
    const found = readUint(page, reader.at, HASH_BYTES);
    if (found > hash) break;
    reader.at += HASH_BYTES;
    const end = reader.next() + reader.at;
    for (let offset = 0; found === hash && reader.at < end; offsets.push(offset)) offset += reader.next();
    reader.at = end;
  }
  return offsets;
}
