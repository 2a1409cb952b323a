import type { Transport } from '../../transport/channel.js';
import { type Connection, type ConnectOptions, connect } from '../connection.js';
import { routeTo } from '../dial.js';
import { TimeoutError } from '../errors.js';
import { pause, whenImpatient } from '../patience.js';
import type { Route } from '../route/session.js';
import { type BackoffOptions, backoffMs } from './backoff.js';

export interface RelayStatus {
  readonly url: string;
  readonly connected: boolean;
  /** What carries the connection, while there is one. */
  readonly transport: Transport | undefined;
  /** Why the last connection ended or could not be made. */
  readonly error: Error | undefined;
}

/** A connection that has lasted this long counts as a success, and the next failure waits the shortest time. */
const STEADY_MS = 5000;

/** One relay of a pool, and the connection that is kept open to it. */
export class Member {
  connection: Connection | undefined;
  error: Error | undefined;
  /** Called whenever the two above have changed. */
  readonly listeners = new Set<() => void>();
  readonly #route: Route;

  constructor(
    readonly url: string,
    private readonly options: ConnectOptions,
    readonly backoff: BackoffOptions,
    readonly signal: AbortSignal,
  ) {
    this.#route = options.route ?? routeTo(url);
  }

  get status(): RelayStatus {
    const { url, connection, error } = this;
    return { url, connected: connection !== undefined, transport: connection?.transport, error };
  }

  /** Why it is not there, for a call that has timed out, perhaps before the first attempt to connect has. */
  get absence(): Error | undefined {
    const advice = this.#route.silenceAdvice;
    if (this.connection || this.error || !advice) return this.error;
    return new TimeoutError(`cannot connect to ${this.url}: no answer yet. ${advice}`);
  }

  /** Whether it has been tried, and is not there. */
  get down(): boolean {
    return !this.connection && this.error !== undefined;
  }

  /** Runs until the signal aborts. */
  async keepConnected(): Promise<void> {
    const { signal } = this;
    whenImpatient({ signal }, () => this.connection?.close());
    for (let failures = 0; !signal.aborted; await pause(backoffMs(this.backoff, failures++), signal)) {
      try {
        const connection = await connect(this.url, { ...this.options, route: this.#route, signal });
        const opened = performance.now();
        if (signal.aborted) connection.close();
        else this.#change(connection, undefined);
        this.#change(undefined, await connection.closed);
        if (performance.now() - opened > STEADY_MS) failures = 0;
      } catch (error) {
        this.#change(undefined, error as Error);
      }
    }
  }

  #change(connection: Connection | undefined, error: Error | undefined): void {
    this.connection = connection;
    this.error = error;
    for (const listener of [...this.listeners]) listener();
  }
}
