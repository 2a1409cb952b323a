// Filters stay in memory for as long as a client likes, and every connection may be within its limits while all of
// them together are not. So they are counted, and refused past their share of the cap on memory.
import { getHeapStatistics } from 'node:v8';
import { RelayError } from '../event/errors.js';
import type { Filter } from '../event/filter/filter.js';

/** The rest of the cap is for what comes and goes, and the rest of the heap for the collector to work in. */
const [SHARE_OF_CAP, SHARE_OF_HEAP] = [1 / 2, 1 / 3];
/** The last part is kept for clients that hold little, so that a few greedy ones cannot shut the others out. */
const [SHARE_FOR_ANYONE, LITTLE_BYTES] = [3 / 4, 256 * 1024];
const RETRY_AFTER_MS = 5000;

// Somewhat more than V8 takes, with the index of subscriptions.
const [REQUEST_BYTES, FILTER_BYTES, VALUE_BYTES, KEY_BYTES] = [1500, 1200, 160, 64];
/** Text may take two bytes a character, and the index has a copy. */
const BYTES_PER_CHARACTER = 4;

export function bytesOfFilters(filters: readonly Filter[]): number {
  let bytes = REQUEST_BYTES;
  const addText = ({ length }: string): void => {
    bytes += VALUE_BYTES + BYTES_PER_CHARACTER * length;
  };
  for (const { ids, authors, kinds, tags, search } of filters) {
    bytes += FILTER_BYTES + VALUE_BYTES * (kinds?.size ?? 0);
    bytes += (VALUE_BYTES + KEY_BYTES) * ((ids?.size ?? 0) + (authors?.size ?? 0));
    for (const [key, values] of tags ?? []) {
      bytes += 2 * VALUE_BYTES + BYTES_PER_CHARACTER * key.length * (values.size + 1);
      values.forEach(addText);
    }
    if (search) for (const text of [search.text, search.text, ...search.tokens]) addText(text);
  }
  return bytes;
}

/** What subscriptions, queries and reconciliations hold, at every door together. */
export class Allowance {
  bytes = 0;
  readonly limit: number;

  constructor(capBytes: number) {
    this.limit = Math.min(capBytes * SHARE_OF_CAP, getHeapStatistics().heap_size_limit * SHARE_OF_HEAP);
  }

  /** `held` is what the same client holds already. */
  fits(bytes: number, held: number): boolean {
    return this.bytes + bytes <= this.limit * (held + bytes > LITTLE_BYTES ? SHARE_FOR_ANYONE : 1);
  }

  check(bytes: number, held: number): void {
    if (this.fits(bytes, held)) return;
    const message = 'the relay has no memory left for subscriptions; close some, or ask for less';
    throw new RelayError('rate_limited', message, { retryAfterMs: RETRY_AFTER_MS });
  }
}

/** One client's part of the allowance. */
export class Account {
  bytes = 0;
  #closed = false;

  /** A part of the relay itself is counted, but not refused. */
  constructor(
    private readonly allowance: Allowance,
    private readonly mayBeRefused: boolean,
  ) {}

  /** Throws a RelayError, or returns how to give the bytes back, which may be called more than once. */
  take(bytes: number): () => void {
    if (this.mayBeRefused) this.allowance.check(bytes, this.bytes);
    this.change(bytes);
    let owed = bytes;
    return () => {
      this.change(-owed);
      owed = 0;
    };
  }

  /** Without a check. */
  change(bytes: number): void {
    if (this.#closed) return;
    this.bytes += bytes;
    this.allowance.bytes += bytes;
  }

  close(): void {
    this.change(-this.bytes);
    this.#closed = true;
  }
}
