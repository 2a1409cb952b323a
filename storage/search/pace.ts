import { setImmediate, setTimeout } from 'node:timers/promises';

/** A write waits about this long for the indexer, at most. */
const SLICE_MS = 2;
/** Under full load the indexer rests this many times as long as it works. With no share at all it would never catch up. */
const MAX_REST = 24;
/** Each of this many events a second adds one to that factor. */
const RATE_PER_REST = 100;
const RATE_MEMORY_MS = 250;

/** Cuts work into slices, with rests between them that grow with the rate of writes. */
export class Pace {
  /** Events written, each counting for less as it ages. */
  #recent = 0;
  #recentAt = 0;

  wrote(events: number): void {
    const now = performance.now();
    this.#recent = this.#recent * Math.exp((this.#recentAt - now) / RATE_MEMORY_MS) + events;
    this.#recentAt = now;
  }

  /** Runs work that yields wherever it can be interrupted. */
  async run<Result>(work: Generator<void, Result>, signal: AbortSignal): Promise<Result> {
    for (;;) {
      const started = performance.now();
      let step = work.next();
      while (!step.done && performance.now() - started < SLICE_MS) step = work.next();
      await this.#rest(performance.now() - started, signal);
      if (step.done) return step.value;
    }
  }

  #rest(workedMs: number, signal: AbortSignal): Promise<void> {
    this.wrote(0);
    const perSecond = (1000 * this.#recent) / RATE_MEMORY_MS;
    const ms = workedMs * Math.min(MAX_REST, perSecond / RATE_PER_REST);
    return ms < 1 ? setImmediate(undefined, { signal }) : setTimeout(ms, undefined, { signal });
  }
}
