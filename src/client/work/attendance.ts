// Something that is kept going at each of a pool's relays apart, and started again on every new connection.
import { warnOnce } from '../../files/warn-once.js';
import type { Connection } from '../connection.js';
import { ConnectionError, isPassing } from '../errors.js';
import { pause, whenImpatient } from '../patience.js';
import { backoffMs } from '../pool/backoff.js';
import type { Member } from '../pool/member.js';
import type { Pool } from '../pool/pool.js';

/** Calls `started` once the relay has agreed, and goes on until it fails or is stopped. */
export type Attend = (connection: Connection, started: () => void, relay: number) => Promise<void>;

export class Attendance {
  /** Resolves once it has started at every relay that can be reached, or at a quorum. Rejects if any refuses first. */
  readonly ready: Promise<void>;
  /** Resolves once it has stopped everywhere, and rejects if that is because every relay has refused. */
  readonly over: Promise<void>;
  readonly #stop = new AbortController();
  readonly #started = new Set<Member>();
  #isReady = false;
  #settle!: { resolve(): void; reject(error: unknown): void };

  constructor(
    private readonly pool: Pool,
    private readonly attend: Attend,
  ) {
    this.ready = new Promise((resolve, reject) => {
      this.#settle = { resolve, reject };
    });
    const stopListening = whenImpatient({ signal: pool.closing }, () => this.stop());
    this.over = Promise.all(pool.members.map((member, i) => this.#keepUp(member, i))).then((refusals) => {
      stopListening();
      this.#settle.reject(new ConnectionError('the pool was closed'));
      if (this.#isReady && refusals.every(Boolean)) throw refusals[0];
    });
    this.ready.catch(() => {});
  }

  get isStopped(): boolean {
    return this.#stop.signal.aborted;
  }

  /** Nothing is started again. What is running must be ended by its owner. */
  stop(): void {
    this.#stop.abort();
  }

  /** Resolves with the relay's refusal, if that is what ended it. */
  async #keepUp(member: Member, relay: number): Promise<Error | undefined> {
    const { signal } = this.#stop;
    for (let failures = 0; !signal.aborted; ) {
      const { connection } = member;
      const started = (): void => {
        failures = 0;
        this.#started.add(member);
        this.#judge();
      };
      try {
        if (connection) await this.attend(connection, started, relay);
        else this.#judge();
      } catch (error) {
        if (!signal.aborted && !isPassing(error)) return this.#refused(member, error as Error);
      } finally {
        this.#started.delete(member);
      }
      if (member.connection && member.connection !== connection) continue;
      const changed = new AbortController();
      const wake = (): void => changed.abort();
      const stopListening = whenImpatient({ signal }, wake);
      member.listeners.add(wake);
      await pause(connection ? backoffMs(member.backoff, failures++) : Infinity, changed.signal);
      member.listeners.delete(wake);
      stopListening();
    }
    return undefined;
  }

  #refused({ url }: Member, error: Error): Error {
    this.#settle.reject(error);
    if (this.#isReady && this.pool.members.length > 1) warnOnce(`${url} is no longer used for this: ${error.message}`);
    return error;
  }

  #judge(): void {
    const { members, quorum } = this.pool;
    const { size } = this.#started;
    if (size < quorum && (size === 0 || members.some((member) => !member.down && !this.#started.has(member)))) return;
    this.#isReady = true;
    this.#settle.resolve();
  }
}
