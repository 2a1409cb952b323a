import type { Filter } from '../../../src/event/filter/filter.js';
import { authorPrintAt, KEY_BYTES, type Keys, kindAt, LARGE_KIND } from '../keys.js';
import type { Skipper } from '../runs/union.js';
import type { Terms } from '../terms.js';

/** Rules out, by a key alone, the events of other kinds and nearly all those of other authors. */
export class Sieve implements Skipper {
  readonly #kinds: ReadonlySet<number> | undefined;
  readonly #authors: ReadonlySet<number> | undefined;

  constructor({ kinds, authors, prefixLengths }: Filter, terms: Terms) {
    this.#kinds = kinds && new Set([...kinds].map((kind) => Math.min(kind, LARGE_KIND)));
    this.#authors = authors && !prefixLengths ? new Set([...authors].map((key) => terms.authorPrint(key))) : undefined;
  }

  passes(keys: Keys, at: number): boolean {
    return (this.#kinds?.has(kindAt(keys, at)) ?? true) && (this.#authors?.has(authorPrintAt(keys, at)) ?? true);
  }

  skip(keys: Keys, from: number, lastAt: number): number {
    let at = from;
    while (at < lastAt && !this.passes(keys, at)) at += KEY_BYTES;
    return at;
  }
}
