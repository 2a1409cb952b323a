import { setTimeout as sleep } from 'node:timers/promises';

/** The other figures are most wanted when the store is in trouble, so nobody waits longer than this for one. */
const WAIT_MS = 1000;
/** A measurement that has taken this long is stuck, and the one before it no longer tells the truth. */
const STUCK_MS = 15_000;
/** A figure is not given out once it is this much overdue. */
const OVERDUE_MS = 300_000;

/** A figure that is slow to get, or may never come. One measurement runs at a time, however many ask. */
export class Probe<Value> {
  #last: { readonly value: Value; readonly at: number } | undefined;
  #running: { readonly since: number; readonly patience: Promise<unknown> } | undefined;
  #dueAt = 0;

  /** After a measurement it rests for `restMs`, or for `restFactor` times as long as that took if this is longer. */
  constructor(
    private readonly measure: () => Promise<Value>,
    private readonly restMs: number,
    private readonly restFactor = 0,
  ) {}

  /** Undefined before the first measurement, and after one that failed. */
  get latest(): Value | undefined {
    const now = performance.now();
    const isStale = now - (this.#running?.since ?? now) > STUCK_MS || now - this.#dueAt > OVERDUE_MS;
    return isStale ? undefined : this.#last?.value;
  }

  get ageMs(): number {
    return this.#last ? performance.now() - this.#last.at : 0;
  }

  /** Starts a measurement if one is due. */
  refresh(): void {
    const since = performance.now();
    if (this.#running || since < this.#dueAt) return;
    const over = new AbortController();
    this.#running = { since, patience: sleep(WAIT_MS, undefined, { signal: over.signal, ref: false }).catch(() => {}) };
    const end = (measured: { value: Value } | undefined): void => {
      const at = performance.now();
      this.#last = measured && { ...measured, at };
      this.#dueAt = at + Math.max(this.restMs, this.restFactor * Math.min(at - since, STUCK_MS));
      this.#running = undefined;
      over.abort();
    };
    this.measure().then(
      (value) => end({ value }),
      () => end(undefined),
    );
  }

  async read(): Promise<Value | undefined> {
    this.refresh();
    await this.#running?.patience;
    return this.latest;
  }
}
