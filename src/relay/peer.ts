import { RelayError } from '../event/errors.js';
import type { Filter } from '../event/filter/filter.js';
import type { EventRecord } from '../event/record.js';
import type { PublishStatus } from '../event/status.js';
import type { Unfinished } from '../transport/channel.js';
import type { Core } from './core.js';
import type { Client } from './policy.js';
import { checkFilters, checkSubscriptionId } from './publishing/admission.js';
import { Publisher, type PublishResult } from './publishing/publisher.js';
import { countMatches } from './reading/count.js';
import { type HistoryOptions, readHistory } from './reading/history.js';
import { type Reader, type Sink, Subscription } from './reading/subscription.js';
import { oneAtATime, type Turn } from './turn.js';

/** A door's connection, as the core sees it. */
export interface Outlet {
  /** Bytes that the door has queued for the client. */
  readonly buffered: number;
  /** The part of a message that has come so far, if there is one. */
  readonly unfinished?: Unfinished | undefined;
  /** Resolves when those have been sent, or the connection has closed. */
  drained(): Promise<void>;
  /** Stops and starts reading from the client. */
  pause(): void;
  resume(): void;
  /** Tells the client why, and closes. */
  evict(error: RelayError): void;
}

/** For a caller that paces itself, by awaiting each answer and each page. */
export const SELF_PACED: Outlet = { buffered: 0, drained: async () => {}, pause() {}, resume() {}, evict() {} };

/** History is not read while more than this waits to be sent. */
export const HISTORY_HIGH_WATER_BYTES: number = 256 * 1024;

/** One client's connection to the relay, whatever its door. */
export class Peer {
  readonly #publisher: Publisher;
  readonly #reader: Reader;
  readonly #subscriptions = new Map<string, { subscription: Subscription; values: number }>();
  #filterValues = 0;
  #filters = 0;
  #heldBytes = 0;
  #lastBacklog = 0;
  #resumedAt = 0;
  readonly #readTurn = oneAtATime();
  #paused = false;
  #closed = false;

  constructor(
    private readonly core: Core,
    readonly client: Client,
    private readonly outlet: Outlet,
    private readonly onQueued: (bytes: number) => void,
    private readonly onClose: () => void,
  ) {
    this.#publisher = new Publisher(core, client, () => this.#regulate());
    this.#reader = {
      client,
      turn: this.#turn,
      historyTurn: oneAtATime(),
      checkBacklog: (change) => this.#checkBacklog(change),
    };
  }

  get subscriptionCount(): number {
    return this.#subscriptions.size;
  }

  get backlogBytes(): number {
    return this.outlet.buffered + this.#heldBytes;
  }

  get memoryBytes(): number {
    return this.backlogBytes + this.#publisher.bytes + (this.outlet.unfinished?.bytes ?? 0);
  }

  /** Since when a message has been unfinished, as `performance.now()` counts. Time that the relay did not read is not the client's. */
  get stalledSince(): number {
    return this.#paused ? Infinity : Math.max(this.outlet.unfinished?.since ?? Infinity, this.#resumedAt);
  }

  /** `answer` is called exactly once, in the order of the calls, and perhaps before this returns. */
  publish(event: EventRecord, answer: (result: PublishResult) => void): void {
    this.#publisher.publish(event, answer);
  }

  /** The same for a caller that waits. Rejects with a RelayError. */
  published(event: EventRecord): Promise<PublishStatus> {
    return new Promise((resolve, reject) => {
      this.publish(event, (result) => (typeof result === 'string' ? resolve(result) : reject(result)));
    });
  }

  /** For an event that reached the door some other way than by this peer. */
  mayRead(event: EventRecord): boolean {
    return this.core.gate.mayRead(event, this.client);
  }

  /** Runs `step` once every earlier publish has been answered. */
  inOrder(step: () => void): void {
    this.#publisher.enqueue(step);
  }

  /** Replaces any subscription with this id. Throws a RelayError, and never calls `sink` before it returns. */
  subscribe(id: string, filters: readonly Filter[], sink: Sink, after?: string): void {
    if (this.#closed) return;
    const { core } = this;
    const { maxSubscriptions, maxConnectionFilters, maxConnectionFilterValues } = core.limits;
    this.unsubscribe(id);
    const values = this.#admitRead(filters);
    checkSubscriptionId(id, core.limits);
    if (this.#subscriptions.size >= maxSubscriptions) {
      throw new RelayError('too_large', `a connection may have at most ${maxSubscriptions} subscriptions`);
    }
    if (this.#filters + filters.length > maxConnectionFilters) {
      throw new RelayError(
        'too_large',
        `a connection's subscriptions may have at most ${maxConnectionFilters} filters`,
      );
    }
    if (this.#filterValues + values > maxConnectionFilterValues) {
      throw new RelayError('too_large', `a connection's filters may hold at most ${maxConnectionFilterValues} values`);
    }
    const from = after === undefined ? undefined : core.cursors.parse(after, core.head);
    const subscription = new Subscription(core, this.#reader, filters, sink);
    this.#subscriptions.set(id, { subscription, values });
    this.#filterValues += values;
    this.#filters += filters.length;
    subscription
      .start(from)
      .catch((error: unknown) => {
        if (this.#subscriptions.get(id)?.subscription !== subscription) return;
        this.unsubscribe(id);
        sink.failed(this.core.refusalFor(error));
      })
      .catch(core.report);
  }

  unsubscribe(id: string): boolean {
    const entry = this.#subscriptions.get(id);
    if (!entry) return false;
    this.#subscriptions.delete(id);
    this.#filterValues -= entry.values;
    this.#filters -= entry.subscription.filters.length;
    entry.subscription.close();
    return true;
  }

  /** Pages of the stored matches that this client may read, newest first. Fails with a RelayError only. */
  async *query(filters: readonly Filter[], options?: HistoryOptions): AsyncGenerator<EventRecord[]> {
    this.#admitRead(filters);
    try {
      if (this.core.store.shared) await this.core.follower.sync();
      yield* readHistory(this.core, this.client, this.#turn, filters, this.core.head, options);
    } catch (error) {
      throw this.core.refusalFor(error);
    }
  }

  /** How many stored events match and may be read. Counts take turns with the connection's other histories. */
  count(filters: readonly Filter[]): Promise<number> {
    return this.#reader.historyTurn(async () => {
      this.#admitRead(filters);
      try {
        if (this.core.store.shared) await this.core.follower.sync();
        return await countMatches(this.core, this.client, this.#turn, filters);
      } catch (error) {
        throw this.core.refusalFor(error);
      }
    });
  }

  /** Spends the address's budget on a request that the door serves itself, and throws if there is none. */
  admitRequest(): void {
    const refusal = this.core.requestRefusal(this.client);
    if (refusal) throw refusal;
  }

  /** Tells the client why, and closes. */
  evict(error: RelayError): void {
    if (this.#closed) return;
    this.close(error);
    this.outlet.evict(error);
  }

  /** Events already published still take effect. */
  close(cause?: RelayError): void {
    if (this.#closed) return;
    this.#closed = true;
    const reason = cause?.detail.reason ?? cause?.code ?? 'ended';
    if (this.client.address !== undefined) this.core.stats.closed(this.client, reason, cause?.message);
    for (const id of this.#subscriptions.keys()) this.unsubscribe(id);
    this.onClose();
  }

  #admitRead(filters: readonly Filter[]): number {
    this.admitRequest();
    return checkFilters(filters, this.core.limits);
  }

  /** One read at a time, and none while the socket is full: a connection gets one place in the store's queue. */
  readonly #turn: Turn = (read) =>
    this.#readTurn(async () => {
      if (!this.#closed && this.outlet.buffered > HISTORY_HIGH_WATER_BYTES) await this.outlet.drained();
      if (this.#closed) throw new RelayError('internal', 'the connection is closed');
      return read();
    });

  #regulate(): void {
    if (this.#closed) return;
    const { load } = this.#publisher;
    if (!this.#paused && load >= 1) {
      this.#paused = true;
      this.outlet.pause();
    } else if (this.#paused && load <= 0.5) {
      this.#paused = false;
      this.#resumedAt = performance.now();
      this.outlet.resume();
    }
    this.#checkBacklog(0);
  }

  #checkBacklog(heldBytesChange: number): void {
    this.#heldBytes += heldBytesChange;
    const { maxBacklogBytes } = this.core.limits;
    const backlog = this.backlogBytes;
    const growth = backlog - this.#lastBacklog;
    this.#lastBacklog = backlog;
    if (growth > 0) this.onQueued(growth);
    if (backlog <= maxBacklogBytes) return;
    this.evict(new RelayError('slow_consumer', `more than ${maxBacklogBytes} bytes were waiting to be read`));
  }
}
