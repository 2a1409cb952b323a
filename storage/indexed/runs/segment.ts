// A stored run is written a segment at a time: a directory, and then the blocks that it lists, under rising numbers.
// For each block a directory has its first key, how many terms it holds, and for each of those a print and a count.
// So what a term has is known, and a term that is absent is nearly always ruled out, without reading a block.
import { bytesOf, KEY_BYTES, type Keys, termAt } from '../keys.js';
import type { Part } from '../tables.js';
import { seal } from './parts.js';

/** With its checksum, a block fits one page of SQLite's. */
export const BLOCK_KEYS = 126;
const SEGMENT_BLOCKS = 128;
/** A few milliseconds of writing, which is what a commit may have to wait. */
export const SEGMENT_KEYS: number = SEGMENT_BLOCKS * BLOCK_KEYS;
const TERM_ENTRY_BYTES = 3;

const termBits = new DataView(new ArrayBuffer(8));

export function printOf(term: number): number {
  termBits.setFloat64(0, term);
  return Math.imul(Math.imul(termBits.getInt32(0), 0x85ebca77) ^ termBits.getInt32(4), 0x9e3779b1) >>> 16;
}

export function partCountOf(keys: number): number {
  return Math.ceil(keys / BLOCK_KEYS) + Math.ceil(keys / SEGMENT_KEYS);
}

export function blockPart(firstPart: number, block: number): number {
  return firstPart + block + Math.floor(block / SEGMENT_BLOCKS) + 1;
}

export function directoryParts(firstPart: number, keys: number): number[] {
  return Array.from({ length: Math.ceil(keys / SEGMENT_KEYS) }, (_, i) => firstPart + i * (SEGMENT_BLOCKS + 1));
}

/** The parts for these keys, numbered from `firstPart`. Only a run's last segment may be short. */
export function segmentsOf(keys: Keys, firstPart: number): Part[] {
  const [bytes, parts] = [bytesOf(keys), [] as Part[]];
  for (let start = 0; start < bytes.length; start += SEGMENT_KEYS * KEY_BYTES) {
    const end = Math.min(start + SEGMENT_KEYS * KEY_BYTES, bytes.length);
    parts.push([firstPart + parts.length, seal(directoryOf(keys, start, end))]);
    for (let at = start; at < end; at += BLOCK_KEYS * KEY_BYTES)
      parts.push([firstPart + parts.length, seal(bytes.subarray(at, at + BLOCK_KEYS * KEY_BYTES))]);
  }
  return parts;
}

function directoryOf(keys: Keys, start: number, end: number): Uint8Array {
  const bytes = bytesOf(keys);
  const directory = Buffer.allocUnsafe(SEGMENT_BLOCKS * (KEY_BYTES + 1) + SEGMENT_KEYS * TERM_ENTRY_BYTES);
  let length = 0;
  for (let at = start; at < end; ) {
    const blockEnd = Math.min(at + BLOCK_KEYS * KEY_BYTES, end);
    length += bytes.copy(directory, length, at, at + KEY_BYTES);
    const termCountAt = length++;
    let terms = 0;
    for (; at < blockEnd; terms++) {
      const term = termAt(keys, at);
      const print = printOf(term);
      let count = 0;
      for (; at < blockEnd && termAt(keys, at) === term; at += KEY_BYTES) count++;
      directory[length++] = print >> 8;
      directory[length++] = print;
      directory[length++] = count;
    }
    directory[termCountAt] = terms;
  }
  return directory.subarray(0, length);
}

/** A run's directories as one. */
export interface Directory {
  readonly firstKeys: Uint8Array;
  /** Where each block's terms start in `prints` and `counts`, and where the last one's end. */
  readonly starts: Uint32Array;
  readonly prints: Uint16Array;
  readonly counts: Uint8Array;
}

export function joinDirectories(directories: readonly Uint8Array[], keys: number): Directory {
  const blocks = Math.ceil(keys / BLOCK_KEYS);
  const bytes = directories.reduce((sum, { length }) => sum + length, 0);
  const terms = (bytes - blocks * (KEY_BYTES + 1)) / TERM_ENTRY_BYTES;
  const [firstKeys, starts] = [new Uint8Array(blocks * KEY_BYTES), new Uint32Array(blocks + 1)];
  const [prints, counts] = [new Uint16Array(terms), new Uint8Array(terms)];
  let [block, term] = [0, 0];
  for (const directory of directories) {
    for (let at = 0; at < directory.length; starts[++block] = term) {
      firstKeys.set(directory.subarray(at, at + KEY_BYTES), block * KEY_BYTES);
      const end = term + (directory[at + KEY_BYTES] as number);
      for (at += KEY_BYTES + 1; term < end; term++, at += TERM_ENTRY_BYTES) {
        prints[term] = ((directory[at] as number) << 8) | (directory[at + 1] as number);
        counts[term] = directory[at + 2] as number;
      }
    }
  }
  return { firstKeys, starts, prints, counts };
}
