import { comparePlaces, firstKeyFrom, KEY_BYTES, type Keys, NO_KEYS, type Span } from '../keys.js';
import type { BlockName, BlockReader } from './blocks.js';
import { Heap } from './heap.js';
import type { Run, Stretch } from './run.js';

/** A stream that is read straight on doubles its reads up to this. */
const MAX_BLOCKS_AHEAD = 32;
/** What going through a block costs, where stopping at a key costs 1. */
const ENTRY_WORK = 16;

/** Passes over keys that cannot be wanted. */
export interface Skipper {
  /** The first key from `at` that may be wanted, or else the one at `lastAt`, so that no stream runs far ahead. */
  skip(keys: Keys, at: number, lastAt: number): number;
}

/** A place in one stretch. */
class Stream {
  readonly run: Run;
  block: number;
  lastBlock: number;
  blocksAhead = 1;
  keys = NO_KEYS;
  at = 0;
  /** Where the stretch's last key in this block starts. */
  lastAt = 0;

  constructor(readonly stretch: Stretch) {
    this.run = stretch.run;
    this.block = Math.floor(stretch.from / this.run.blockKeys);
    this.lastBlock = Math.floor((stretch.to - 1) / this.run.blockKeys);
  }

  /** Takes up its block, and says whether that has a key for it. */
  enter(keys: Keys, span: Span): boolean {
    const { term, from, to } = this.stretch;
    const base = this.block * this.run.blockKeys;
    const high = Math.min(to - base, keys.byteLength / KEY_BYTES);
    const first = firstKeyFrom(keys, Math.max(from - base, 0), high, term, span.start);
    const end = firstKeyFrom(keys, first, high, term, span.end);
    if (end < high) this.lastBlock = this.block;
    this.keys = keys;
    this.at = first * KEY_BYTES;
    this.lastAt = (end - 1) * KEY_BYTES;
    return first < end;
  }
}

function compareStreams(a: Stream, b: Stream): number {
  return comparePlaces(a.keys, a.at, b.keys, b.at);
}

/**
 * The keys of several stretches in the order of their places. Moving on never waits: where a block is not in memory,
 * the union `isWaiting`, and has no head until it is loaded.
 */
export class Union {
  readonly #streams = new Heap(compareStreams);
  #waiting: Stream[] = [];

  constructor(
    private readonly reader: BlockReader,
    stretches: readonly Stretch[],
    private readonly span: Span,
    private readonly skipper?: Skipper,
  ) {
    for (const stretch of stretches) this.#settle(new Stream(stretch));
  }

  /** Reads what all of them wait for, together. */
  static async load(reader: BlockReader, unions: readonly Union[]): Promise<void> {
    while (unions.some(({ isWaiting }) => isWaiting)) {
      const waiting = unions.flatMap((union) => union.#waiting.splice(0).map((stream) => ({ union, stream })));
      const names: BlockName[] = waiting.map(({ stream }) => stream);
      for (const { stream } of waiting) {
        const last = Math.min(stream.block + stream.blocksAhead - 1, stream.lastBlock);
        for (let block = stream.block + 1; block <= last; block++) names.push({ run: stream.run, block });
        stream.blocksAhead = Math.min(4 * stream.blocksAhead, MAX_BLOCKS_AHEAD);
      }
      const blocks = await reader.read(names);
      waiting.forEach(({ union, stream }, i) => {
        union.#settle(stream, blocks[i]);
      });
    }
  }

  get isWaiting(): boolean {
    return this.#waiting.length > 0;
  }

  /** The next key, if any is left. */
  get head(): { readonly keys: Keys; readonly at: number } | undefined {
    return this.#streams.top;
  }

  advance(): void {
    const stream = this.#streams.top as Stream;
    if (stream.at === stream.lastAt) this.#leave(stream, stream.block + 1);
    else this.#move(stream, stream.at + KEY_BYTES);
  }

  /** Passes the keys before this place. If the union then waits, the call is to be made again afterwards. */
  skipTo(place: Keys, placeAt: number): void {
    for (let stream = this.#streams.top; stream; stream = this.#streams.top) {
      const { keys, at, lastAt, stretch } = stream;
      if (comparePlaces(keys, at, place, placeAt) >= 0) return;
      this.reader.work++;
      if (comparePlaces(keys, lastAt, place, placeAt) >= 0) {
        const found = firstKeyFrom(keys, at / KEY_BYTES + 1, lastAt / KEY_BYTES, stretch.term, place, placeAt);
        this.#move(stream, found * KEY_BYTES);
      } else {
        const block = stream.run.blockOf(stretch.term, place, placeAt);
        if (block > stream.block + 1) stream.blocksAhead = 1;
        this.#leave(stream, Math.max(block, stream.block + 1));
      }
    }
  }

  #move(stream: Stream, at: number): void {
    stream.at = this.skipper ? this.skipper.skip(stream.keys, at, stream.lastAt) : at;
    this.#streams.sink();
  }

  #leave(stream: Stream, nextBlock: number): void {
    this.#streams.pop();
    stream.block = nextBlock;
    this.#settle(stream);
  }

  #settle(stream: Stream, loaded?: Keys): void {
    for (let given = loaded; stream.block <= stream.lastBlock; stream.block++, given = undefined) {
      const keys = given ?? stream.run.blocks[stream.block];
      if (!keys) {
        this.#waiting.push(stream);
        return;
      }
      this.reader.work += ENTRY_WORK;
      if (!stream.enter(keys, this.span)) continue;
      if (this.skipper) stream.at = this.skipper.skip(keys, stream.at, stream.lastAt);
      this.#streams.push(stream);
      return;
    }
  }
}
