import { PROTOCOLS } from '../../../src/event/rules.js';
import { EVERY_PLACE, firstKeyFrom, KEY_BYTES, type Keys, type Span, termAt, timeAt } from '../keys.js';
import { protocolTerm } from '../terms.js';

/** Holds a term's keys in a span, and at its ends perhaps others. Keys are counted from the start of the run. */
export interface Stretch {
  readonly run: Run;
  readonly term: number;
  readonly from: number;
  readonly to: number;
}

/** Sorted keys that never change: all those of the events numbered above the previous run's `through`, and up to its own. */
export interface Run {
  readonly size: number;
  readonly through: number;
  /** The latest `created_at` in it, or -1. */
  readonly newest: bigint;
  /** How many keys each block but the last has. */
  readonly blockKeys: number;
  /** The blocks that are in memory. */
  readonly blocks: (Keys | undefined)[];
  /** Reads no block. */
  locate(term: number, span: Span): Stretch | undefined;
  /** The block in which a key with this term and place would be. */
  blockOf(term: number, place: Keys, placeAt: number): number;
}

export function later(a: bigint, b: bigint): bigint {
  return a - b > 0n ? a : b;
}

/** The keys of recent commits, as one block. */
export class MemoryRun implements Run {
  readonly size: number;
  readonly blockKeys: number;
  readonly blocks: Keys[];
  #newest: bigint | undefined;

  constructor(
    readonly keys: Keys,
    readonly through: number,
  ) {
    this.size = this.blockKeys = keys.byteLength / KEY_BYTES;
    this.blocks = [keys];
  }

  get newest(): bigint {
    this.#newest ??= PROTOCOLS.flatMap((protocol) => this.locate(protocolTerm(protocol), EVERY_PLACE) ?? [])
      .map(({ from }) => timeAt(this.keys, from * KEY_BYTES))
      .reduce(later, -1n);
    return this.#newest;
  }

  locate(term: number, { start, end }: Span): Stretch | undefined {
    const { keys, size } = this;
    const from = firstKeyFrom(keys, 0, size, term, start);
    if (from === size || termAt(keys, from * KEY_BYTES) !== term) return undefined;
    const to = firstKeyFrom(keys, from, size, term, end);
    return from < to ? { run: this, term, from, to } : undefined;
  }

  blockOf(): number {
    return 0;
  }
}
