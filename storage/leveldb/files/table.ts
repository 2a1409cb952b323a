// A sorted file, which LevelDB's doc/table_format.md describes.
import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { uncompress } from 'snappyjs';
import { ByteReader, bareKey, crcOf, type Entry, KEY_SUFFIX_BYTES, masked, PUT } from './bytes.js';

const FOOTER_BYTES = 48;
const MAGIC = Buffer.from('57fb808b247547db', 'hex');
/** A block is followed by its type and its checksum. */
const TRAILER_BYTES = 5;
const SNAPPY = 1;

interface Handle {
  readonly at: number;
  readonly length: number;
}

interface Block extends Handle {
  /** No key in the block is above this. */
  readonly bound: Buffer;
}

/** A whole file in memory is one of these too. */
interface FileBytes {
  readonly length: number;
  subarray(start: number, end: number): Buffer;
}

function onDisk(path: string): FileBytes {
  return {
    length: statSync(path).size,
    subarray(start, end) {
      const [bytes, fd] = [Buffer.alloc(end - start), openSync(path, 'r')];
      try {
        readSync(fd, bytes, 0, bytes.length, start);
        return bytes;
      } finally {
        closeSync(fd);
      }
    },
  };
}

function readHandle(reader: ByteReader): Handle {
  return { at: reader.varint(), length: reader.varint() };
}

/** How many of the items, which are in order, come before the first that `reaches`. */
export function countBefore<Item>(items: readonly Item[], reaches: (item: Item) => boolean): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (reaches(items[middle] as Item)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** No byte of a block is used before its checksum is compared. */
export class Table {
  #blocks: Block[] | undefined;
  /** Whether the index is lost, and more may have followed the blocks that were found without it. */
  #isPartial = false;
  #last: { block: Block; entries: Entry[] } | undefined;

  constructor(
    private readonly path: string,
    private readonly file: FileBytes = onDisk(path),
  ) {}

  /** Throws if any block is damaged. */
  verify(): void {
    for (const index of this.#footer()) {
      for (const [, handle] of this.#pairs(index)) this.#checked(readHandle(new ByteReader(handle)));
    }
  }

  /** The entries from this key on, in order. It throws when it comes to a damaged block. */
  *from(key: Uint8Array): Generator<Entry> {
    this.#blocks ??= this.#findBlocks();
    const blocks = this.#blocks;
    for (let i = countBefore(blocks, ({ bound }) => bound.compare(key) >= 0); i < blocks.length; i++) {
      const block = blocks[i] as Block;
      if (this.#last?.block !== block) this.#last = { block, entries: this.#entries(block) };
      for (const entry of this.#last.entries) if (entry.key.compare(key) >= 0) yield entry;
    }
    if (this.#isPartial) throw this.#cutShort();
  }

  #cutShort(): Error {
    return new Error(`${basename(this.path)} is damaged or cut short`);
  }

  #findBlocks(): Block[] {
    try {
      const [, index] = this.#footer();
      return this.#pairs(index).map(([key, handle]) => ({
        ...readHandle(new ByteReader(handle)),
        bound: bareKey(key),
      }));
    } catch {
      this.#isPartial = true;
      return this.#scanBlocks();
    }
  }

  /** Without the index, a block ends where a trailer holds the checksum of what came since the last. */
  #scanBlocks(): Block[] {
    const file = this.file.subarray(0, this.file.length);
    const blocks: Block[] = [];
    let [at, summed, crc] = [0, 0, 0];
    for (let end = 0; end + TRAILER_BYTES <= file.length; end++) {
      if ((file[end] as number) > SNAPPY) continue;
      [crc, summed] = [crcOf(file.subarray(summed, end + 1), crc), end + 1];
      if (masked(crc) !== file.readUInt32LE(end + 1)) continue;
      const handle = { at, length: end - at };
      const bound = this.#lastKey(handle);
      // The blocks of keys are followed by others.
      if (!bound || bound.compare(blocks.at(-1)?.bound ?? bound) < 0) break;
      blocks.push({ ...handle, bound });
      end += TRAILER_BYTES - 1;
      [at, summed, crc] = [end + 1, end + 1, 0];
    }
    return blocks;
  }

  #lastKey(handle: Handle): Buffer | undefined {
    try {
      return this.#entries(handle).at(-1)?.key;
    } catch {
      return undefined;
    }
  }

  /** Where the index of filters is, and that of keys. */
  #footer(): [Handle, Handle] {
    const { length } = this.file;
    const footer = length < FOOTER_BYTES ? undefined : this.file.subarray(length - FOOTER_BYTES, length);
    if (!footer?.subarray(-MAGIC.length).equals(MAGIC)) throw this.#cutShort();
    const reader = new ByteReader(footer);
    return [readHandle(reader), readHandle(reader)];
  }

  #checked({ at, length }: Handle): Buffer {
    const end = at + length + TRAILER_BYTES;
    if (end > this.file.length) throw this.#cutShort();
    const stored = this.file.subarray(at, end);
    const block = stored.subarray(0, length + 1);
    if (masked(crcOf(block)) === stored.readUInt32LE(length + 1)) return block;
    throw new Error(`${basename(this.path)} has a wrong checksum at byte ${at}`);
  }

  /** Each key is written as what it does not share with the one before. */
  #pairs(handle: Handle): [key: Buffer, value: Buffer][] {
    const stored = this.#checked(handle);
    const block = stored.at(-1) === SNAPPY ? uncompress(stored.subarray(0, -1)) : stored.subarray(0, -1);
    const restarts = block.readUInt32LE(block.length - 4);
    const pairs: [Buffer, Buffer][] = [];
    let key = Buffer.alloc(0);
    for (const reader = new ByteReader(block.subarray(0, -4 * (restarts + 1))); !reader.done; ) {
      const [shared, own, valueBytes] = [reader.varint(), reader.varint(), reader.varint()];
      key = Buffer.concat([key.subarray(0, shared), reader.take(own)]);
      pairs.push([key, reader.take(valueBytes)]);
    }
    return pairs;
  }

  #entries(handle: Handle): Entry[] {
    return this.#pairs(handle).map(([key, value]) => {
      const suffixAt = key.length - KEY_SUFFIX_BYTES;
      const order = key.readUIntLE(suffixAt + 1, 6);
      return { key: bareKey(key), order, value: key[suffixAt] === PUT ? value : undefined };
    });
  }
}
