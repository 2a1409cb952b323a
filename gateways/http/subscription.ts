import { RelayError } from '../../src/event/errors.js';
import type { Filter } from '../../src/event/filter/filter.js';
import type { EventRecord } from '../../src/event/record.js';
import type { Account } from '../../src/relay/allowance.js';
import { innerPeer } from '../../src/relay/inner-peer.js';
import type { Peer } from '../../src/relay/peer.js';
import type { Relay } from '../../src/relay/relay.js';
import { eventMessageJson } from '../../src/wire/event-message.js';
import type { EventStream } from '../common/sse.js';

/** Bytes of ephemeral events that may still be held, shared by every subscription. */
export interface HoldBudget {
  left: number;
}

const MAX_HELD_BYTES = 2 * 1024 * 1024;

/** A subscription that outlives its streams. Stored events wait in the log, and ephemeral ones here. */
export class HttpSubscription {
  /** When it last had a stream, or was made. */
  #usedAt: number;
  #stream: EventStream | undefined;
  /** The stream that takes ephemeral events itself, having caught up. */
  #liveStream: EventStream | undefined;
  readonly #holder: Peer;
  #held: EventRecord[] = [];
  #heldBytes = 0;
  #lost = 0;
  #isElsewhere = false;
  /** In the order sent. History is newest first, so a cursor inside it cannot be resumed from the log. */
  #sentHistory: number[] = [];

  constructor(
    private readonly relay: Relay,
    readonly id: string,
    private readonly filters: readonly Filter[],
    /** Where the log ended when it was made. */
    private readonly head: number,
    private readonly budget: HoldBudget,
  ) {
    this.#usedAt = relay.now();
    this.#holder = innerPeer(relay, 'http');
    this.#holder.subscribe(
      id,
      filters.map((filter) => ({ ...filter, limit: 0 })),
      { accept: ({ seq }) => seq === 0, event: (event) => this.#hold(event), caughtUp() {}, failed: relay.report },
    );
  }

  get account(): Account {
    return this.#holder.account;
  }

  /** How long it has been without a stream. Called now and then, which is how it learns that one is still open. */
  idleMs(): number {
    if (this.#stream?.open) this.#usedAt = this.relay.now();
    return this.relay.now() - this.#usedAt;
  }

  /** Takes the place of any earlier stream. Throws, before anything is sent, for a cursor that is not this store's. */
  attach(stream: EventStream, lastEventId: string | undefined): Response {
    const resumeAt = lastEventId ? this.relay.cursors.parse(lastEventId, this.relay.head) : undefined;
    this.#stream?.evict(new RelayError('blocked', 'another stream has taken over this subscription'));
    this.#stream = stream;
    this.#usedAt = this.relay.now();
    const response = stream.start();
    this.#feed(stream, resumeAt).catch((error: unknown) => stream.evict(this.relay.refusalFor(error)));
    return response;
  }

  /** With a cause, another node has its stream, and so its ephemeral events. Without, none has. Either is a use. */
  streamsElsewhere(cause: RelayError | undefined): void {
    this.#usedAt = this.relay.now();
    this.#isElsewhere = cause !== undefined;
    if (!cause) return;
    this.#takeHeld();
    [this.#lost, this.#sentHistory] = [0, []];
    this.#stream?.evict(cause);
  }

  /**
   * Works out the order in which another node has sent the stored events, so that a stream can resume among them. If the
   * last one that it got has since gone, its place is unknown, and it starts again.
   */
  async placeToResume(peer: Peer, lastEventId: string): Promise<string | undefined> {
    const seq = this.relay.cursors.parse(lastEventId, this.relay.head);
    if (seq > this.head) return lastEventId;
    if (this.#sentHistory.length === 0) {
      const order: number[] = [];
      for await (const page of peer.query(this.filters, { accept: (event) => event.seq <= this.head }))
        order.push(...page.map((event) => event.seq));
      this.#sentHistory = order;
    }
    return this.#sentHistory.includes(seq) ? lastEventId : undefined;
  }

  close(): void {
    this.#holder.close();
    this.#takeHeld();
    this.#stream?.evict(new RelayError('subscription_not_found', 'the subscription was deleted'));
  }

  async #feed(stream: EventStream, resumeAt: number | undefined): Promise<void> {
    const send = (event: EventRecord): void => {
      const cursor = this.relay.cursorOf(event);
      stream.send(eventMessageJson(this.id, event, cursor), 'event', cursor);
    };
    const received = resumeAt === undefined ? 0 : this.#sentHistory.indexOf(resumeAt) + 1;
    const pastHistory = resumeAt !== undefined && received === 0;
    if (!pastHistory) await this.#sendHistory(stream, received, send);
    if (!stream.open) return;
    const held = this.#takeHeld();
    const caughtUp = (): void => {
      const lost = `${this.#lost} ephemeral events came while no stream was open, and could not be kept`;
      if (this.#lost > 0) stream.sendError(new RelayError('slow_consumer', lost));
      this.#lost = 0;
      for (const event of held.splice(0))
        if (!event.isExpired(this.relay.now()) && stream.peer.mayRead(event)) send(event);
    };
    const after = this.relay.cursors.format(pastHistory ? resumeAt : this.head);
    stream.peer.subscribe(
      this.id,
      this.filters,
      { event: send, caughtUp, failed: (error) => stream.evict(error) },
      after,
    );
    this.#liveStream = stream;
  }

  async #sendHistory(stream: EventStream, received: number, send: (event: EventRecord) => void): Promise<void> {
    const sent = this.#sentHistory.slice(0, received);
    const skipped = new Set(sent);
    this.#sentHistory = sent;
    for await (const page of stream.peer.query(this.filters, { accept: ({ seq }) => seq <= this.head })) {
      for (const event of page.filter(({ seq }) => !skipped.has(seq))) {
        sent.push(event.seq);
        send(event);
      }
    }
  }

  #hold(event: EventRecord): void {
    if (this.#liveStream?.open || this.#isElsewhere) return;
    const { length } = event.bytes;
    const fits = length <= this.budget.left && this.relay.allowance.fits(length, this.account.bytes);
    if (this.#heldBytes + length > MAX_HELD_BYTES || !fits) {
      this.#lost++;
      return;
    }
    this.#held.push(event);
    this.#heldBytes += length;
    this.budget.left -= length;
    this.account.change(length);
  }

  #takeHeld(): EventRecord[] {
    this.budget.left += this.#heldBytes;
    this.account.change(-this.#heldBytes);
    this.#heldBytes = 0;
    return this.#held.splice(0);
  }
}
