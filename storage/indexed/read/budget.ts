// One call's bounds on reading records, a few milliseconds of work: a costly query takes turns with every other.
import type { EventRecord } from '../../../src/event/record.js';
import { type Keys, seqAt, sizeAt } from '../keys.js';

export const MAX_PAGE_BYTES: number = 512 * 1024;
export const MAX_EVENTS_PER_LOAD = 500;
const MAX_EXAMINED_EVENTS = 2000;
const MAX_EXAMINED_BYTES = 4 * 1024 * 1024;
/** An answer's first call goes ahead of others', so it must show soon whether it is costly. */
const MAX_FIRST_MISSES = 250;

export class Budget {
  #events = 0;
  #missesLeft: number;
  #examinedBytes = 0;
  #pageBytes = 0;

  constructor(spentMs?: number) {
    this.#missesLeft = spentMs === 0 ? MAX_FIRST_MISSES : MAX_EXAMINED_EVENTS;
  }

  get isSpent(): boolean {
    return (
      this.#events >= MAX_EXAMINED_EVENTS ||
      this.#missesLeft <= 0 ||
      this.#examinedBytes >= MAX_EXAMINED_BYTES ||
      this.#pageBytes >= MAX_PAGE_BYTES
    );
  }

  spend({ bytes }: EventRecord, isKept: boolean): void {
    this.#events++;
    this.#examinedBytes += bytes.length;
    if (isKept) this.#pageBytes += bytes.length;
    else this.#missesLeft--;
  }
}

/** The events to read in one trip. */
export class Load {
  readonly seqs: number[] = [];
  #bytes = 0;

  constructor(private readonly most: number = MAX_EVENTS_PER_LOAD) {}

  /** Returns whether it is full. */
  add(seq: number, size: number): boolean {
    this.#bytes += size;
    return this.seqs.push(seq) >= this.most || this.#bytes >= MAX_PAGE_BYTES;
  }

  addKey(keys: Keys, at: number): boolean {
    return this.add(seqAt(keys, at), sizeAt(keys, at));
  }
}
