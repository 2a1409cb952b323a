import { EVERY_PLACE, firstKeyFrom, KEY_BYTES, type Keys, keysIn, type Span, termAt } from '../keys.js';
import type { Snapshot } from '../tables.js';
import type { RunEntry } from './manifest.js';
import { loadSealed } from './parts.js';
import type { Run, Stretch } from './run.js';
import { BLOCK_KEYS, type Directory, directoryParts, joinDirectories, printOf } from './segment.js';

/** A run in the backend, with its directory in memory. */
export class StoredRun implements Run {
  readonly stamp: number;
  readonly firstPart: number;
  readonly size: number;
  readonly through: number;
  readonly newest: bigint;
  readonly blockKeys: number = BLOCK_KEYS;
  readonly blocks: (Keys | undefined)[];
  readonly #firstKeys: Keys;
  readonly #firstTerms: Float64Array;

  private constructor(
    { stamp, firstPart, size, through, newest }: RunEntry,
    private readonly directory: Directory,
  ) {
    this.stamp = stamp;
    this.firstPart = firstPart;
    this.size = size;
    this.through = through;
    this.newest = BigInt(newest);
    this.blocks = new Array(Math.ceil(size / BLOCK_KEYS)).fill(undefined);
    this.#firstKeys = keysIn(directory.firstKeys);
    this.#firstTerms = new Float64Array(this.blocks.length).map((_, i) => termAt(this.#firstKeys, i * KEY_BYTES));
  }

  static async load(snapshot: Snapshot, entry: RunEntry): Promise<StoredRun> {
    const directories = await loadSealed(snapshot, directoryParts(entry.firstPart, entry.size));
    return new StoredRun(entry, joinDirectories(directories, entry.size));
  }

  locate(term: number, span: Span): Stretch | undefined {
    const firstTerms = this.#firstTerms;
    let after = 0;
    for (let high = firstTerms.length; after < high; ) {
      const middle = (after + high) >>> 1;
      if ((firstTerms[middle] as number) <= term) after = middle + 1;
      else high = middle;
    }
    if (after === 0) return undefined;
    return firstTerms[after - 1] === term ? this.#across(after - 1, term, span) : this.#inside(after - 1, term);
  }

  blockOf(term: number, place: Keys, placeAt: number): number {
    return Math.max(0, firstKeyFrom(this.#firstKeys, 0, this.blocks.length, term, place, placeAt) - 1);
  }

  /** For a term that starts no block. Two of a block's terms may share a print. */
  #inside(block: number, term: number): Stretch | undefined {
    const { starts, prints, counts } = this.directory;
    const print = printOf(term);
    let from = -1;
    let to = 0;
    for (let i = starts[block] as number, end = starts[block + 1] as number, at = block * BLOCK_KEYS; i < end; i++) {
      const count = counts[i] as number;
      at += count;
      if (prints[i] !== print) continue;
      if (from < 0) from = at - count;
      to = at;
    }
    return from < 0 ? undefined : { run: this, term, from, to };
  }

  /** For a term that starts this block and no later one. */
  #across(last: number, term: number, { start, end }: Span): Stretch | undefined {
    const { starts, prints, counts } = this.directory;
    const firstKeys = this.#firstKeys;
    const first = firstKeyFrom(firstKeys, 0, last, term, EVERY_PLACE.start);
    const before = (starts[first] as number) - 1;
    const spill = first > 0 && prints[before] === printOf(term) ? (counts[before] as number) : 0;
    const startBlock = firstKeyFrom(firstKeys, first, last + 1, term, start) - 1;
    const endBlock = firstKeyFrom(firstKeys, first, last + 1, term, end);
    const from = Math.max(first * BLOCK_KEYS - spill, startBlock * BLOCK_KEYS);
    const to = Math.min(last * BLOCK_KEYS + (counts[starts[last] as number] as number), endBlock * BLOCK_KEYS);
    return from < to ? { run: this, term, from, to } : undefined;
  }
}
