export interface PowOptions {
  /** Leading zero bits that an id must always have. */
  readonly bits: number;
  /** How far load may raise that. */
  readonly maxBits: number;
  /** Events a second, of the kinds concerned, above which it rises. */
  readonly eventsPerSecond: number;
  /** The kinds concerned, in any protocol; all of them if undefined. */
  readonly kinds: readonly number[] | undefined;
}

export const NO_POW: PowOptions = { bits: 0, maxBits: 0, eventsPerSecond: Infinity, kinds: undefined };

/** It falls more slowly than it rises, or it would swing with every second. */
const QUIET_SECONDS_PER_BIT = 10;

/** The proof of work that the relay demands: a bit more after each busy second, and one less after ten quiet ones. */
export class Difficulty {
  readonly kinds: readonly number[] | undefined;
  readonly #kinds: ReadonlySet<number> | undefined;
  #bits: number;
  #second: number;
  #count = 0;
  #quietSeconds = 0;

  constructor(
    private readonly options: PowOptions,
    private readonly now: () => number,
  ) {
    this.kinds = options.kinds;
    this.#kinds = options.kinds && new Set(options.kinds);
    this.#bits = options.bits;
    this.#second = Math.floor(now() / 1000);
  }

  /** For the kinds concerned. */
  get bits(): number {
    if (this.#adapts) this.#advance();
    return this.#bits;
  }

  bitsFor(kind: number): number {
    return this.#kinds?.has(kind) === false ? 0 : this.bits;
  }

  /** For verified events only: a forgery must not make honest work harder. */
  count(kind: number): void {
    if (this.#adapts && this.#kinds?.has(kind) !== false) this.#count++;
  }

  get #adapts(): boolean {
    return this.options.maxBits > this.options.bits;
  }

  #advance(): void {
    const { bits, maxBits, eventsPerSecond } = this.options;
    const second = Math.floor(this.now() / 1000);
    if (second === this.#second) return;
    if (this.#count > eventsPerSecond) this.#bits = Math.min(this.#bits + 1, maxBits);
    // One bit less doubles the rate, so only half of the limit counts as quiet.
    this.#quietSeconds = this.#count > eventsPerSecond / 2 ? 0 : this.#quietSeconds + 1;
    this.#quietSeconds += Math.max(0, second - this.#second - 1);
    this.#bits = Math.max(bits, this.#bits - Math.floor(this.#quietSeconds / QUIET_SECONDS_PER_BIT));
    this.#quietSeconds %= QUIET_SECONDS_PER_BIT;
    this.#second = second;
    this.#count = 0;
  }
}
