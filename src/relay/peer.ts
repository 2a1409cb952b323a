import { quoted, RelayError } from '../event/errors.js';
import type { Filter } from '../event/filter/filter.js';
import type { EventRecord } from '../event/record.js';
import type { PublishStatus } from '../event/status.js';
import type { Unfinished } from '../transport/channel.js';
import type { GroupOrder, Settlement } from '../wire/work.js';
import { Account, type Allowance, bytesOfFilters } from './allowance.js';
import type { Core } from './core.js';
import type { Groups } from './groups/groups.js';
import type { GroupAnswer } from './groups/management.js';
import type { Application, Line, Membership } from './groups/member.js';
import type { Client } from './policy.js';
import { checkFilters, checkSubscriptionId } from './publishing/admission.js';
import { type Answer, Publisher } from './publishing/publisher.js';
import { Will } from './publishing/will.js';
import { countMatches } from './reading/count.js';
import { type HistoryOptions, readHistory } from './reading/history.js';
import { type Sink, Subscription } from './reading/subscription.js';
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

interface Running {
  readonly subscription: Subscription | Membership;
  readonly sink: Sink;
  readonly isDurable?: boolean | undefined;
  readonly filters: number;
  readonly values: number;
  /** Gives its memory back to the account. */
  readonly release: () => void;
}

export function noSuchSubscription(id: string): RelayError {
  return new RelayError('subscription_not_found', `there is no subscription ${quoted(id)}`);
}

/** One client's connection to the relay, whatever its door. */
export class Peer {
  /** A reading of `performance.now()`. */
  readonly connectedAt: number = performance.now();
  readonly #publisher: Publisher;
  readonly will: Will;
  /** What its reads hold in memory. A door adds what it keeps for them itself. */
  readonly account: Account;
  readonly #reader: Line;
  readonly #subscriptions = new Map<string, Running>();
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
    private readonly groups: Groups,
    allowance: Allowance,
    readonly client: Client,
    private readonly outlet: Outlet,
    private readonly onQueued: (bytes: number) => void,
    private readonly onClose: () => void,
  ) {
    this.#publisher = new Publisher(core, client, () => this.#regulate());
    this.account = new Account(allowance, client.address !== undefined);
    this.will = new Will(this.#publisher, core.limits);
    this.#reader = {
      isFull: () => outlet.buffered > HISTORY_HIGH_WATER_BYTES,
      drained: () => outlet.drained(),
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
    return this.backlogBytes + this.#publisher.bytes + this.will.bytes + (this.outlet.unfinished?.bytes ?? 0);
  }

  /** Since when a message has been unfinished, as `performance.now()` counts. Time that the relay did not read is not the client's. */
  get stalledSince(): number {
    return this.#paused ? Infinity : Math.max(this.outlet.unfinished?.since ?? Infinity, this.#resumedAt);
  }

  /** `answer` is called exactly once, in the order of the calls, and perhaps before this returns. */
  publish(event: EventRecord, answer: Answer): void {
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

  /** The same for a step that takes time. Nothing that comes later takes effect until it is over. */
  alone(step: () => Promise<void>): void {
    this.#publisher.enqueueBarrier(step);
  }

  /** Replaces any subscription with this id. Throws a RelayError, and never calls `sink` before it returns. */
  subscribe(id: string, filters: readonly Filter[], sink: Sink, after?: string): void {
    if (this.#closed) return;
    const { core } = this;
    const values = this.#admitSubscription(id, filters);
    if (after !== undefined) core.cursors.check(after, core.head);
    const giveBack = this.account.take(bytesOfFilters(filters));
    const subscription = new Subscription(core, this.#reader, filters, sink);
    // One that is closed keeps its filters for as long as its history waits for a turn.
    let users = 2;
    const release = (): void => {
      if (--users === 0) giveBack();
    };
    this.#add(id, { subscription, sink, values, filters: filters.length, release });
    subscription
      .start(after)
      .finally(release)
      .catch((error: unknown) => {
        if (this.#subscriptions.get(id)?.subscription !== subscription) return;
        this.unsubscribe(id);
        sink.failed(this.core.refusalFor(error));
      })
      .catch(core.report);
  }

  /** Like `subscribe`, in a group. Call it `alone`. `joined` is called before `sink` is. */
  async join(application: Application, sink: Sink, joined: () => void): Promise<void> {
    if (this.#closed) return;
    const { id, filters, durable: isDurable } = application;
    const values = this.#admitSubscription(id, filters);
    const release = this.account.take(bytesOfFilters(filters));
    let [subscription, expelledBy] = [] as [Membership?, RelayError?];
    const expel = (error: RelayError): void => {
      expelledBy = error;
      if (subscription && this.#subscriptions.get(id)?.subscription === subscription && this.unsubscribe(id))
        sink.failed(error);
    };
    subscription = await this.groups.join(application, { line: this.#reader, sink, expel }).catch((error: unknown) => {
      release();
      throw error;
    });
    expelledBy ??= this.core.gate.readerRefusal(this.client);
    if (this.#closed || expelledBy) {
      release();
      subscription.close();
      if (expelledBy) throw expelledBy;
      return;
    }
    this.#add(id, { subscription, sink, values, filters: filters.length, isDurable, release });
    joined();
    subscription.start();
  }

  /** Throws a RelayError unless that subscription was handed that event. */
  settle(id: string, settlement: Settlement): void {
    const { subscription, isDurable } = this.#running(id);
    if (!isDurable) throw new RelayError('invalid_message', 'only a member of a durable group settles events');
    (subscription as Membership).settle?.(settlement);
  }

  /** Unsubscribes without losing what a group has chosen it for. A durable group's member stays, to settle what it holds. */
  async drain(id: string): Promise<void> {
    const { subscription, isDurable } = this.#running(id);
    if (!(subscription instanceof Subscription)) await subscription.retire();
    if (!isDurable) this.unsubscribe(id);
  }

  async manageGroups(order: GroupOrder, owner: string): Promise<GroupAnswer> {
    this.admitRequest();
    this.admitReader();
    return this.groups.manage(order, { owner, client: this.client });
  }

  unsubscribe(id: string): boolean {
    const entry = this.#subscriptions.get(id);
    if (!entry) return false;
    this.#subscriptions.delete(id);
    this.#filterValues -= entry.values;
    this.#filters -= entry.filters;
    entry.release();
    entry.subscription.close();
    return true;
  }

  /** Pages of the stored matches that this client may read, newest first. Fails with a RelayError only. */
  async *query(filters: readonly Filter[], options?: HistoryOptions): AsyncGenerator<EventRecord[]> {
    this.#admitRead(filters);
    const release = this.account.take(bytesOfFilters(filters));
    try {
      if (this.core.store.shared) await this.core.follower.sync();
      yield* readHistory(this.core, this.client, this.#turn, filters, this.core.head, options);
    } catch (error) {
      throw this.core.refusalFor(error);
    } finally {
      release();
    }
  }

  /** How many stored events match and may be read. Counts take turns with the connection's other histories. */
  async count(filters: readonly Filter[]): Promise<number> {
    this.#admitRead(filters);
    const release = this.account.take(bytesOfFilters(filters));
    return this.#reader.historyTurn(async () => {
      try {
        if (this.core.store.shared) await this.core.follower.sync();
        return await countMatches(this.core, this.client, this.#turn, filters);
      } catch (error) {
        throw this.core.refusalFor(error);
      } finally {
        release();
      }
    });
  }

  /** Spends the address's budget on a request that the door serves itself, and throws if there is none. */
  admitRequest(): void {
    const refusal = this.core.requestRefusal(this.client);
    if (refusal) throw refusal;
  }

  /** Throws if the client may read nothing. For what a door answers without a query or a subscription. */
  admitReader(): void {
    const refusal = this.core.gate.readerRefusal(this.client);
    if (refusal) throw refusal;
  }

  dismissIfRefused(): void {
    const refusal = this.#subscriptions.size > 0 && this.core.gate.readerRefusal(this.client);
    if (!refusal) return;
    for (const [id, { sink }] of [...this.#subscriptions]) if (this.unsubscribe(id)) sink.failed(refusal);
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
    for (const [id, { subscription, isDurable }] of this.#subscriptions) {
      if (!isDurable) this.unsubscribe(id);
      else {
        // Its last settles may still be waiting behind its publishes.
        void (subscription as Membership).retire();
        this.inOrder(() => this.unsubscribe(id));
      }
    }
    this.account.close();
    this.will.execute();
    this.onClose();
  }

  /** Returns how many values the filters hold. */
  #admitSubscription(id: string, filters: readonly Filter[]): number {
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
    return values;
  }

  #add(id: string, running: Running): void {
    this.#subscriptions.set(id, running);
    this.#filterValues += running.values;
    this.#filters += running.filters;
  }

  #running(id: string): Running {
    const running = this.#subscriptions.get(id);
    if (!running) throw noSuchSubscription(id);
    return running;
  }

  #admitRead(filters: readonly Filter[]): number {
    this.admitRequest();
    this.admitReader();
    return checkFilters(filters, this.core.limits);
  }

  /** One read at a time, and none while the socket is full: a connection gets one place in the store's queue. */
  readonly #turn: Turn = (read) =>
    this.#readTurn(async () => {
      if (!this.#closed && this.outlet.buffered > HISTORY_HIGH_WATER_BYTES) await this.outlet.drained();
      if (this.#closed) throw new RelayError('internal', 'the connection is closed');
      const page = await read();
      // An answer that the gate empties from here on must not pass for a whole one.
      this.admitReader();
      return page;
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
