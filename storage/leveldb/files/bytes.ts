// LevelDB's numbers and checksums, as its util/coding.h and util/crc32c.h have them.
import crc32c from 'crc-32/crc32c.js';

const MASK_DELTA = 0xa282ead8;

export function crcOf(bytes: Uint8Array, before = 0): number {
  return crc32c.buf(bytes, before);
}

/** A checksum as it is stored. */
export function masked(crc: number): number {
  return (((crc >>> 15) | (crc << 17)) + MASK_DELTA) >>> 0;
}

/** Throws rather than read past the end. */
export class ByteReader {
  constructor(
    private readonly bytes: Buffer,
    private at = 0,
  ) {}

  get done(): boolean {
    return this.at >= this.bytes.length;
  }

  varint(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.bytes.readUInt8(this.at++);
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }

  /** Without a length, that is read first. */
  take(length: number = this.varint()): Buffer {
    this.at += length;
    if (this.at > this.bytes.length) throw new RangeError('a value is longer than what holds it');
    return this.bytes.subarray(this.at - length, this.at);
  }
}

/** One version of a key. */
export interface Entry {
  readonly key: Buffer;
  /** Higher is later. */
  readonly order: number;
  /** Undefined for a deletion. */
  readonly value: Buffer | undefined;
}

export const PUT = 1;
/** In a table, a key is followed by its type and its order. */
export const KEY_SUFFIX_BYTES = 8;

export function bareKey(key: Buffer): Buffer {
  return key.subarray(0, -KEY_SUFFIX_BYTES);
}
