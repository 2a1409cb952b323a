import { compareAt } from '../../src/event/bytes/bytes.js';
import {
  comparePlaces,
  KEY_BYTES,
  type Keys,
  NO_KEYS,
  ORDER_BYTES,
  placeAt,
  type Span,
  seqAt,
  sizeAt,
  TERM_BYTES,
} from './keys.js';
import type { Snapshot } from './tables.js';

interface Stream {
  readonly term: number;
  keys: Keys;
  /** Where its next key starts. */
  at: number;
  /** How many keys the last read asked for. */
  chunk: number;
}

const MAX_CHUNK = 1024;

function compareStreams(a: Stream, b: Stream): number {
  return comparePlaces(a.keys, a.at, b.keys, b.at);
}

/** Merges the keys of several terms in index order, each event once. */
export class Merge {
  private constructor(
    private readonly snapshot: Snapshot,
    private readonly span: Span,
    /** Kept sorted with the next stream last. */
    private readonly streams: Stream[],
  ) {}

  /** `expected` sizes the first read of each term. */
  static async open(snapshot: Snapshot, terms: readonly number[], span: Span, expected: number): Promise<Merge> {
    const chunk = Math.min(Math.ceil(expected / terms.length) + 1, MAX_CHUNK);
    const found = terms.length === 0 ? [] : [...(await snapshot.scan(terms, span, chunk))];
    const streams = found.map(([term, keys]): Stream => ({ term, keys, at: 0, chunk }));
    return new Merge(
      snapshot,
      span,
      streams.sort((a, b) => compareStreams(b, a)),
    );
  }

  get finished(): boolean {
    return this.streams.length === 0;
  }

  /** The numbers of about `count` events or `maxBytes`. Events whose order the index does not know come together. */
  async take(count: number, maxBytes: number): Promise<number[]> {
    const { streams } = this;
    const seqs: number[] = [];
    let bytes = 0;
    let last = NO_KEYS;
    let lastAt = 0;
    for (let stream = streams.at(-1); stream; stream = streams.at(-1)) {
      const { keys, at } = stream;
      const full = seqs.length >= count || bytes >= maxBytes;
      if (full && compareAt(keys, at + TERM_BYTES, last, lastAt + TERM_BYTES, ORDER_BYTES) !== 0) break;
      const seq = seqAt(keys, at);
      if (seq !== seqs.at(-1)) {
        seqs.push(seq);
        bytes += sizeAt(keys, at);
      }
      last = keys;
      lastAt = at;
      stream.at += KEY_BYTES;
      if (stream.at === keys.length && keys.length === stream.chunk * KEY_BYTES) await this.#refill(stream);
      streams.pop();
      if (stream.at < stream.keys.length) this.#insert(stream);
    }
    return seqs;
  }

  async #refill(stream: Stream): Promise<void> {
    const span = { after: placeAt(stream.keys, stream.at - KEY_BYTES), through: this.span.through };
    stream.chunk = Math.min(stream.chunk * 2, MAX_CHUNK);
    stream.keys = (await this.snapshot.scan([stream.term], span, stream.chunk)).get(stream.term) ?? NO_KEYS;
    stream.at = 0;
  }

  #insert(stream: Stream): void {
    const place = firstWhere(this.streams, (other) => compareStreams(other, stream) < 0);
    if (place === this.streams.length) this.streams.push(stream);
    else this.streams.splice(place, 0, stream);
  }
}

/** Binary search, where `holds` is false for some first items and true for all the rest. */
export function firstWhere<Item>(items: readonly Item[], holds: (item: Item) => boolean): number {
  let low = 0;
  for (let high = items.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (holds(items[middle] as Item)) high = middle;
    else low = middle + 1;
  }
  return low;
}
