import { readUint, writeUint } from '../../../src/event/bytes/bytes.js';

const PAGE_SEQS = 1024;
const NUMBER_BYTES = 6;
const PAGE_BYTES = NUMBER_BYTES + PAGE_SEQS / 8;

/** Event numbers, as a bitmap that leaves out its empty pages. Each page starts with its own number. */
export class SeqSet {
  readonly #pages = new Map<number, number>();

  constructor(readonly bytes: Uint8Array = new Uint8Array(0)) {
    for (let at = 0; at < bytes.length; at += PAGE_BYTES)
      this.#pages.set(readUint(bytes, at, NUMBER_BYTES), at + NUMBER_BYTES);
  }

  has(seq: number): boolean {
    if (this.bytes.length === 0) return false;
    const at = this.#pages.get(Math.floor(seq / PAGE_SEQS));
    return at !== undefined && ((this.bytes[at + ((seq & (PAGE_SEQS - 1)) >> 3)] as number) & (1 << (seq & 7))) !== 0;
  }

  with(seqs: readonly number[]): SeqSet {
    const fresh = [...new Set(seqs.map((seq) => Math.floor(seq / PAGE_SEQS)))].filter((page) => !this.#pages.has(page));
    const bytes = new Uint8Array(this.bytes.length + fresh.length * PAGE_BYTES);
    bytes.set(this.bytes);
    for (const [i, page] of fresh.entries()) writeUint(bytes, this.bytes.length + i * PAGE_BYTES, NUMBER_BYTES, page);
    const set = new SeqSet(bytes);
    for (const seq of seqs) {
      const at = (set.#pages.get(Math.floor(seq / PAGE_SEQS)) as number) + ((seq & (PAGE_SEQS - 1)) >> 3);
      bytes[at] = (bytes[at] as number) | (1 << (seq & 7));
    }
    return set;
  }

  /** Those above `after` and up to `through`. */
  between(after: number, through: number): SeqSet {
    const bitsUpTo = (last: number, first: number): number => (1 << Math.max(0, Math.min(8, last - first + 1))) - 1;
    return this.#masked((first) => bitsUpTo(through, first) & ~bitsUpTo(after, first));
  }

  without(others: SeqSet): SeqSet {
    return this.#masked((first) => {
      const at = others.#pages.get(Math.floor(first / PAGE_SEQS));
      return at === undefined ? 255 : ~(others.bytes[at + (first % PAGE_SEQS) / 8] as number);
    });
  }

  /** `maskOf` gives the bits to keep of the eight numbers from `first`. */
  #masked(maskOf: (first: number) => number): SeqSet {
    const bytes = new Uint8Array(this.bytes.length);
    let length = 0;
    for (const [page, at] of this.#pages) {
      let any = 0;
      for (let i = 0; i < PAGE_SEQS / 8; i++) {
        const bits = this.bytes[at + i] as number;
        const kept = bits && bits & maskOf(page * PAGE_SEQS + 8 * i);
        bytes[length + NUMBER_BYTES + i] = kept;
        any |= kept;
      }
      if (any === 0) continue;
      writeUint(bytes, length, NUMBER_BYTES, page);
      length += PAGE_BYTES;
    }
    return new SeqSet(bytes.subarray(0, length));
  }
}
