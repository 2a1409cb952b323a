import { messageOf, RelayError } from '../event/errors.js';
import { parseFilters } from '../event/filter-json.js';
import type { EventRecord } from '../event/record.js';
import type { Protocol } from '../event/rules.js';
import type { PublishStatus } from '../event/status.js';
import { type ClientLink, HandshakeError, openLink } from '../wire/client-link.js';
import type { ErrorMessage, Format, RelayMessage } from '../wire/messages.js';
import { dialer } from './dial.js';
import { ConnectionError } from './errors.js';
import { Inbox, type Subscription } from './subscription.js';

export interface ConnectOptions {
  /** The relay's Noise key in hex. With it, no other relay is accepted. */
  readonly relayKey?: string | undefined;
  readonly format?: Format;
  readonly noise?: boolean;
  readonly timeoutMs?: number;
}

export type EventFilter = {
  readonly protocols?: readonly Protocol[] | undefined;
  readonly ids?: readonly string[] | undefined;
  /** Whole keys or hex prefixes. */
  readonly authors?: readonly string[] | undefined;
  readonly kinds?: readonly number[] | undefined;
  readonly tags?: Readonly<Record<string, readonly string[]>> | undefined;
  /** Nanoseconds, inclusive. */
  readonly since?: bigint | undefined;
  readonly until?: bigint | undefined;
  readonly limit?: number | undefined;
};

interface Waiter<Result> {
  resolve(result: Result): void;
  reject(error: Error): void;
}

const CONNECT_TIMEOUT_MS = 10_000;
/** Unread bytes of one subscription past which the socket is not read, unless something else waits on it. */
const PAUSE_BYTES = 1024 * 1024;
/** Past this, with the socket kept open for something else, the subscription fails. */
const MAX_UNREAD_BYTES = 64 * 1024 * 1024;
const ANY_LIMIT = { defaultLimit: Infinity, maxLimit: Infinity };

/** One session with one relay. */
export class Connection {
  // Set by `open` before anyone else has the connection.
  #link!: ClientLink;
  /** The relay answers publishes in the order sent. */
  readonly #publishes: (Waiter<PublishStatus> & { id: string })[] = [];
  readonly #confirmations = new Map<string, Waiter<void>>();
  readonly #inboxes = new Map<string, Inbox>();
  #subscriptionCount = 0;
  #paused = false;
  /** Why the relay said that it would close. */
  #farewell: RelayError | undefined;
  #closedBy: Error | undefined;

  private constructor() {}

  static async open(url: string, options: ConnectOptions): Promise<Connection> {
    const { relayKey, format = 'binary', noise = true, timeoutMs = CONNECT_TIMEOUT_MS } = options;
    const dial = dialer(url);
    const signal = AbortSignal.timeout(timeoutMs);
    const connection = new Connection();
    try {
      connection.#link = await openLink(
        await dial(signal),
        { format, noise, relayKey, signal },
        { message: (message) => connection.#receive(message), closed: (error) => connection.#lost(error) },
      );
      return connection;
    } catch (error) {
      if (error instanceof HandshakeError || error instanceof RelayError) throw error;
      const cause = signal.aborted ? `no answer within ${timeoutMs} ms` : messageOf(error);
      throw new ConnectionError(`cannot connect to ${url}: ${cause}`, { cause: error });
    }
  }

  /** The Noise key that the relay proved to hold. */
  get relayKey(): string | undefined {
    return this.#link.relayKey;
  }

  /** As the relay names them, such as `max_event_bytes`. */
  get limits(): Readonly<Record<string, number>> {
    return this.#link.limits;
  }

  /** The leading zero bits that the relay demands of an id. */
  get pow(): number {
    return this.#link.pow;
  }

  /** Resolves on the relay's ack. Many may be under way at once, and take effect in order. */
  publish(event: EventRecord): Promise<PublishStatus> {
    return new Promise((resolve, reject) => {
      if (this.#closedBy) throw this.#closedBy;
      // Refused here, since a frame over the relay's limit would end the whole session.
      const limit = this.limits.max_event_bytes ?? Infinity;
      if (event.size > limit)
        throw new RelayError('too_large', `the event has ${event.size} bytes; the limit is ${limit}`);
      this.#link.send({ type: 'publish', event });
      this.#publishes.push({ id: event.id, resolve, reject });
      this.#regulate();
    });
  }

  /** Resolves once the relay has it, so nothing published from then on is missed. */
  subscribe(
    filters: EventFilter | readonly EventFilter[],
    options: { after?: string | undefined } = {},
  ): Promise<Subscription> {
    return this.#subscribe([filters].flat(), options.after, false);
  }

  /** The stored matches, newest first. */
  async query(filters: EventFilter | readonly EventFilter[]): Promise<EventRecord[]> {
    // A filter that names a time gets stored events, and 0 leaves none out.
    const withHistory = [filters].flat().map((filter) => ({ ...filter, since: filter.since ?? 0n }));
    const events: EventRecord[] = [];
    for await (const event of await this.#subscribe(withHistory, undefined, true)) events.push(event);
    return events;
  }

  /** Ends the subscriptions, and rejects the publishes that are not yet answered. */
  close(): void {
    for (const inbox of this.#inboxes.values()) inbox.close();
    this.#fail(new ConnectionError('the connection was closed'));
  }

  async #subscribe(filters: EventFilter[], after: string | undefined, storedOnly: boolean): Promise<Inbox> {
    if (this.#closedBy) throw this.#closedBy;
    const subId = (++this.#subscriptionCount).toString(36);
    const inbox = new Inbox({
      filters: parseFilters(filters, 'query', ANY_LIMIT),
      after,
      storedOnly,
      onRead: () => this.#regulate(),
      onClose: () => {
        if (this.#inboxes.delete(subId)) this.#link.send({ type: 'unsubscribe', subId });
        this.#regulate();
      },
    });
    this.#inboxes.set(subId, inbox);
    await new Promise<void>((resolve, reject) => {
      this.#confirmations.set(subId, { resolve, reject });
      this.#link.send({ type: 'subscribe', subId, filters, after });
      this.#regulate();
    }).finally(() => this.#confirmations.delete(subId));
    return inbox;
  }

  #receive(message: RelayMessage): void {
    if (message.type === 'ack') this.#answered(message.eventId)?.resolve(message.status);
    else if (message.type === 'error') this.#refused(message);
    else if (message.type === 'subscribed') this.#confirmations.get(message.subId)?.resolve();
    else if (message.type !== 'unsubscribed') {
      const inbox = this.#inboxes.get(message.subId);
      inbox?.push(message);
      if (!inbox || inbox.queuedBytes <= PAUSE_BYTES) return;
      if (inbox.queuedBytes > MAX_UNREAD_BYTES) {
        inbox.end(new RelayError('slow_consumer', `more than ${MAX_UNREAD_BYTES} bytes of events were left unread`));
      }
      this.#setPaused(!this.#awaitsRelay());
    }
  }

  #answered(eventId: string): Waiter<PublishStatus> | undefined {
    const at = this.#publishes.findIndex(({ id }) => id === eventId);
    return at > 0 ? this.#publishes.splice(at, 1)[0] : at === 0 ? this.#publishes.shift() : undefined;
  }

  #refused({ code, message, eventId, subId, retryAfterMs }: ErrorMessage): void {
    const error = new RelayError(code, message, retryAfterMs === undefined ? {} : { retryAfterMs });
    if (eventId !== undefined) this.#answered(eventId)?.reject(error);
    else if (subId === undefined) this.#farewell = error;
    else {
      const inbox = this.#inboxes.get(subId);
      this.#inboxes.delete(subId);
      this.#confirmations.get(subId)?.reject(error);
      inbox?.end(error);
    }
  }

  /** Pausing while anything waits for the relay would be a deadlock, as for a reader that publishes in its loop. */
  #awaitsRelay(): boolean {
    if (this.#publishes.length > 0 || this.#confirmations.size > 0) return true;
    for (const inbox of this.#inboxes.values()) if (inbox.starved) return true;
    return false;
  }

  #regulate(): void {
    if (!this.#paused) return;
    const full = [...this.#inboxes.values()].some(({ queuedBytes }) => queuedBytes > PAUSE_BYTES / 2);
    this.#setPaused(full && !this.#awaitsRelay());
  }

  #setPaused(paused: boolean): void {
    if (paused === this.#paused) return;
    this.#paused = paused;
    if (paused) this.#link.pause();
    else this.#link.resume();
  }

  #lost(error: Error | undefined): void {
    const cause = error ? `: ${error.message}` : '';
    this.#fail(this.#farewell ?? new ConnectionError(`the connection was lost${cause}`, { cause: error }));
  }

  #fail(error: Error): void {
    if (this.#closedBy) return;
    this.#closedBy = error;
    for (const waiter of [...this.#publishes.splice(0), ...this.#confirmations.values()]) waiter.reject(error);
    for (const inbox of this.#inboxes.values()) inbox.end(error);
    this.#link.close();
  }
}

/** Connects by `quic://`, `tcp://`, `ws://` or `wss://`, by default in the `binary` format under Noise XX. */
export function connect(url: string, options: ConnectOptions = {}): Promise<Connection> {
  return Connection.open(url, options);
}
