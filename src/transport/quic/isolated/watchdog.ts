import { readFileSync, writeFileSync } from 'node:fs';
import { HEARTBEAT_MS } from './pipe.js';

export type Ailment = 'hung' | 'memory';

export interface WatchdogLimits {
  readonly maxMemoryBytes: number;
  /** Until the first sign of life. */
  readonly startMs: number;
}

const SILENCE_MS = 1750;

/** Finds a process that has gone silent or grown past its cap. */
export class Watchdog {
  residentBytes = 0;
  /** Checks are counted in place of time, so that a stall of the relay's own is not taken for the child's. */
  #checksLeft: number;
  #started = false;
  #ownReport = 0;
  readonly #timer = setInterval(() => this.#check(), HEARTBEAT_MS).unref();

  constructor(
    private readonly pid: number,
    private readonly limits: WatchdogLimits,
    private readonly found: (ailment: Ailment, detail: string) => void,
  ) {
    this.#checksLeft = limits.startMs / HEARTBEAT_MS;
    try {
      writeFileSync(`/proc/${pid}/oom_score_adj`, '1000');
    } catch {
      // Only Linux can be told whom to end first when memory runs out between two checks.
    }
  }

  heard(): void {
    this.#started = true;
    this.#checksLeft = SILENCE_MS / HEARTBEAT_MS;
  }

  /** The process's own word for its size, which is used where the system does not tell. */
  reported(residentBytes: number): void {
    this.#ownReport = residentBytes || 0;
  }

  stop(): void {
    clearInterval(this.#timer);
    this.residentBytes = 0;
  }

  #check(): void {
    const { maxMemoryBytes, startMs } = this.limits;
    const megabytes = (bytes: number): number => Math.round(bytes / 2 ** 20);
    this.residentBytes = this.#measure();
    if (this.#started && this.residentBytes > maxMemoryBytes) {
      this.found('memory', `it held ${megabytes(this.residentBytes)} MiB, and may hold ${megabytes(maxMemoryBytes)}`);
    } else if (--this.#checksLeft < 0)
      this.found('hung', `it said nothing for ${this.#started ? SILENCE_MS : startMs} ms`);
  }

  #measure(): number {
    try {
      const sizes = readFileSync(`/proc/${this.pid}/status`, 'latin1').matchAll(/^Vm(?:RSS|Swap):\s*(\d+) kB/gm);
      return [...sizes].reduce((sum, [, kilobytes]) => sum + 1024 * Number(kilobytes), 0);
    } catch {
      return this.#ownReport;
    }
  }
}
