import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';

const SLICE_MS = 1;
/** A run is followed by ten times its length of rest, but at most by this or its own length. */
const [REST_FACTOR, LONG_REST_MS] = [10, 1000];

/** Runs the steps, and lets other work in about every millisecond. */
export async function inSlices<Result>(steps: Generator<void, Result>): Promise<Result> {
  for (let started = performance.now(); ; ) {
    const step = steps.next();
    if (step.done) return step.value;
    if (performance.now() - started < SLICE_MS) continue;
    await nextTurn();
    started = performance.now();
  }
}

/** Background work that is asked for often, and done once for all who asked meanwhile. */
export class Chore {
  #wanted = false;
  #running: Promise<void> | undefined;
  readonly #stop = new AbortController();

  constructor(
    private readonly work: () => Promise<void>,
    private readonly report: (error: unknown) => void,
  ) {}

  request(): void {
    this.#wanted = true;
    if (!this.#stop.signal.aborted) this.#running ??= this.#run();
  }

  /** For work that must not hold up a start. */
  requestSoon(): void {
    setTimeout(() => this.request(), LONG_REST_MS).unref();
  }

  async stop(): Promise<void> {
    this.#stop.abort();
    await this.#running;
  }

  async #run(): Promise<void> {
    const { signal } = this.#stop;
    await nextTurn();
    while (this.#wanted && !signal.aborted) {
      this.#wanted = false;
      const started = performance.now();
      await this.work().catch((error: unknown) => signal.aborted || this.report(error));
      const spentMs = performance.now() - started;
      const restMs = Math.min(REST_FACTOR * spentMs, Math.max(LONG_REST_MS, spentMs));
      await sleep(restMs, undefined, { signal, ref: false }).catch(() => {});
    }
    this.#running = undefined;
  }
}
