import type { RelayError } from '../../event/errors.js';
import { type Filter, matchesAny } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import type { Core } from '../core.js';
import type { Client } from '../policy.js';
import type { Turn } from '../turn.js';
import { type Completeness, readHistory } from './history.js';
import { searched } from './searched.js';
import type { Subscriber } from './subscription-index.js';

export interface Sink {
  /** `attempt` is given in a durable group. */
  event(event: EventRecord, attempt?: number): void;
  /** The stored events are over; `cursor` is where they end and live events begin. */
  caughtUp(cursor: string, completeness: Completeness): void;
  /** The subscription has ended, and the connection goes on. */
  failed(error: RelayError): void;
  /** The subscription is over, for whatever reason. */
  closed?(): void;
  /** A door's own view, for stored and live events alike. */
  accept?(event: EventRecord): boolean;
}

/** What a subscription needs of its connection. */
export interface Reader {
  readonly client: Client;
  readonly turn: Turn;
  /** Runs one subscription's history at a time, since each holds a page for every filter that it merges. */
  readonly historyTurn: Turn;
  /** Accounts for live events held back, and closes the connection if it is too far behind. */
  checkBacklog(heldBytesChange: number): void;
}

/** Past this, stored events are not held while history is sent, but read from the log afterwards. */
const MAX_HELD_BYTES = 1024 * 1024;
/** About what a full page of the log costs. A long catch-up gives way to others, but is never too large. */
const LOG_PAGE_MS = 4;

/** Sends history up to the log's head as it was at the start, and from there on live events: no gap, no repeat. */
export class Subscription implements Subscriber {
  /** Live events that wait for history to finish; undefined once it has. */
  #held: EventRecord[] | undefined = [];
  #heldBytes = 0;
  #droppedStored = false;
  /** Replacements from past the head that history has already sent. */
  readonly #sentEarly = new Set<number>();
  #completeness: Completeness = 'unknown';
  #closed = false;

  constructor(
    private readonly core: Core,
    private readonly reader: Reader,
    readonly filters: readonly Filter[],
    private readonly sink: Sink,
    /** A group offers its member the live events that fall to it, so those cannot be read back from the log. */
    private readonly live: 'all' | 'shared out' = 'all',
  ) {}

  /** Resolves once live events flow, and rejects if history could not be read. */
  async start(cursor: string | undefined): Promise<void> {
    const { core } = this;
    if (this.live === 'all') core.subscriptions.add(this);
    let position = core.head;
    const withHistory = cursor === undefined ? this.filters.filter(({ limit }) => limit > 0) : this.filters;
    if (core.store.shared && withHistory.length > 0) position = await this.#takeInOtherNodes(withHistory);
    if (cursor !== undefined) await this.#sendLog(core.cursors.parse(cursor, position), position);
    else if (withHistory.length > 0) await this.reader.historyTurn(() => this.#sendHistory(position));
    // With nothing to read, this is still too early for the sink: its door has yet to confirm the subscription.
    await undefined;
    if (this.#closed) return;
    this.sink.caughtUp(core.cursors.format(position), this.#completeness);
    while (this.#droppedStored && !this.#closed) {
      const from = position;
      position = core.head;
      this.#droppedStored = false;
      await this.#sendLog(from, position);
    }
    const held = this.#held ?? [];
    this.#hold(undefined);
    for (const event of held) this.#send(event);
  }

  /** What another node has acknowledged belongs to history, though this one hears of it only now. Returns where that ends. */
  async #takeInOtherNodes(withHistory: readonly Filter[]): Promise<number> {
    const { core } = this;
    await core.follower.sync();
    if (!this.#closed) this.#hold(this.#held?.filter((event) => event.seq === 0 || !matchesAny(withHistory, event)));
    return core.head;
  }

  readonly offer = (event: EventRecord): boolean => {
    if (!this.#held) return this.#send(event);
    if (event.seq !== 0 && this.#droppedStored) return true;
    this.#held.push(event);
    this.#heldBytes += event.bytes.length;
    this.reader.checkBacklog(event.bytes.length);
    if (event.seq === 0) return this.#wants(event);
    if (this.#closed || this.live !== 'all' || this.#heldBytes <= MAX_HELD_BYTES) return true;
    this.#droppedStored = true;
    this.#hold(this.#held.filter(({ seq }) => seq === 0));
    return true;
  };

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    if (this.live === 'all') this.core.subscriptions.remove(this);
    this.#hold(undefined);
    this.sink.closed?.();
  }

  #hold(events: EventRecord[] | undefined): void {
    const before = this.#heldBytes;
    this.#held = events;
    this.#heldBytes = events?.reduce((sum, { bytes }) => sum + bytes.length, 0) ?? 0;
    if (before > 0) this.reader.checkBacklog(this.#heldBytes - before);
  }

  /** A closed subscription gives up its place in the connection's queue of reads. */
  readonly #turn: Turn = (read) =>
    this.reader.turn(() => (this.#closed ? Promise.reject(new Error('the subscription is closed')) : read()));

  async #sendHistory(upTo: number): Promise<void> {
    const options = {
      accept: this.sink.accept?.bind(this.sink),
      onEnd: (completeness: Completeness): void => {
        this.#completeness = completeness;
      },
    };
    for await (const page of readHistory(this.core, this.reader.client, this.#turn, this.filters, upTo, options)) {
      for (const event of page) {
        if (this.#closed) return;
        if (event.seq > upTo) this.#sentEarly.add(event.seq);
        this.core.stats.deliveries++;
        this.sink.event(event);
      }
      this.reader.checkBacklog(0);
    }
  }

  async #sendLog(from: number, upTo: number): Promise<void> {
    const { core, filters } = this;
    for (let after = from, spentMs = 0; after < upTo && !this.#closed; spentMs += LOG_PAGE_MS) {
      const page = await this.#turn(() => core.store.log({ filters, after, upTo, now: core.now(), spentMs }));
      await core.gate.trace(page.events);
      for (const event of searched(core.store, filters, page.events)) this.#send(event);
      after = page.through;
    }
  }

  #wants(event: EventRecord): boolean {
    if (this.#closed || (event.expiresAt !== 0 && event.isExpired(this.core.now()))) return false;
    return this.core.gate.mayRead(event, this.reader.client) && this.sink.accept?.(event) !== false;
  }

  #send(event: EventRecord): boolean {
    if ((this.#sentEarly.size > 0 && this.#sentEarly.delete(event.seq)) || !this.#wants(event)) return false;
    this.core.stats.deliveries++;
    this.sink.event(event);
    this.reader.checkBacklog(0);
    return true;
  }
}
