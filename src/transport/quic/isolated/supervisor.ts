import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../event/errors.js';
import type { Certificate } from '../../certificate.js';
import type { Channel, Listener } from '../../channel.js';
import type { ConnectionAddress, QuicListenOptions } from '../server.js';
import { type Death, QuicChild } from './child.js';
import type { Start } from './pipe.js';

export const RESTART_REASONS = ['exited', 'hung', 'memory', 'misbehaved'] as const satisfies Death['reason'][];

/** The least time from one start to the next, which doubles with each child that does not last. */
const [FIRST_BACKOFF_MS, MAX_BACKOFF_MS] = [125, 2000];
const STEADY_MS = 10_000;
/** How long a child may take to listen. A replacement gets little at first, and more after each that needed more. */
const [MIN_START_MS, MAX_START_MS] = [1750, 28_000];

export interface Supervision {
  readonly maxMemoryBytes: number;
  /** A child has gone, and another follows in `retryMs`. */
  lost(loss: Omit<Death, 'orphans'> & { readonly pid: number | undefined; readonly retryMs: number }): void;
  replaced(pid: number | undefined): void;
}

/** Runs quiche in a child process, and replaces that when it dies, hangs or swells. */
export class QuicSupervisor implements Listener {
  port = 0;
  offloads = false;
  up = false;
  readonly restarts = new Map<Death['reason'], number>(RESTART_REASONS.map((reason) => [reason, 0]));
  #child: QuicChild | undefined;
  readonly #closing = new AbortController();

  private constructor(
    private options: Start['options'],
    private readonly supervision: Supervision,
    private readonly onChannel: (channel: Channel) => void,
  ) {}

  /** Rejects as `listenQuic` does if the first child cannot listen. */
  static async listen(
    options: QuicListenOptions & { readonly resetSecret: Uint8Array },
    supervision: Supervision,
    onChannel: (channel: Channel) => void,
  ): Promise<QuicSupervisor> {
    const resetSecret = Buffer.from(options.resetSecret).toString('hex');
    const supervisor = new QuicSupervisor({ ...options, resetSecret }, supervision, onChannel);
    try {
      await supervisor.#start(options.port, [], MAX_START_MS);
    } catch (error) {
      await supervisor.#child?.ended;
      throw error;
    }
    void supervisor.#keepRunning();
    return supervisor;
  }

  get pid(): number | undefined {
    return this.#child?.pid;
  }

  get residentBytes(): number {
    return this.#child?.watchdog.residentBytes ?? 0;
  }

  /** A child must have taken it, or each later one might fail to start. */
  async useCertificate(certificate: Certificate): Promise<void> {
    if (!this.up) throw new Error('the QUIC process is being replaced; try again');
    await this.#child?.useCertificate(certificate);
    this.options = { ...this.options, certificate };
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#child?.stop();
  }

  async #start(port: number, orphans: readonly ConnectionAddress[], startMs: number): Promise<void> {
    const limits = { maxMemoryBytes: this.supervision.maxMemoryBytes, startMs };
    this.#child = undefined;
    this.#child = new QuicChild({ options: { ...this.options, port }, orphans }, limits, this.onChannel);
    const listening = await this.#child.listening;
    this.port ||= listening.port;
    this.offloads = listening.offloads;
    this.up = true;
  }

  async #keepRunning(): Promise<void> {
    const { signal } = this.#closing;
    let [backoffMs, startMs, startedAt] = [FIRST_BACKOFF_MS, MIN_START_MS, performance.now()];
    let orphans: readonly ConnectionAddress[] = [];
    let failure: unknown;
    for (;;) {
      const death = (await this.#child?.ended) ?? { reason: 'exited', detail: messageOf(failure), orphans };
      const { reason, detail } = death;
      if (this.up) [orphans, startMs] = [death.orphans, MIN_START_MS];
      else if (reason === 'hung') startMs = Math.min(2 * startMs, MAX_START_MS);
      this.up = false;
      if (signal.aborted) return;
      const livedMs = performance.now() - startedAt;
      backoffMs = livedMs > STEADY_MS ? FIRST_BACKOFF_MS : Math.min(2 * backoffMs, MAX_BACKOFF_MS);
      const retryMs = Math.max(Math.round(backoffMs - livedMs), 0);
      this.restarts.set(reason, (this.restarts.get(reason) ?? 0) + 1);
      this.supervision.lost({ reason, detail, pid: this.pid, retryMs });
      await sleep(retryMs, undefined, { signal }).catch(() => {});
      if (signal.aborted) return;
      startedAt = performance.now();
      try {
        await this.#start(this.port, orphans, startMs);
        this.supervision.replaced(this.pid);
      } catch (error) {
        failure = error;
      }
    }
  }
}
