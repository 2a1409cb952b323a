import type { EventRecord } from '../../event/record.js';
import { warnOnce } from '../../files/warn-once.js';
import { ConnectionError } from '../errors.js';
import type { EventFilter } from '../filters.js';
import type { Joining } from '../group-options.js';
import { PAGE_EVENTS } from '../history.js';
import { READ_AGAIN, TWO_READERS } from '../subscription.js';
import { type Cursors, startOf, strayCursors } from './cursors.js';
import { Feed, type FeedTarget } from './feed.js';
import type { Member } from './member.js';
import { Seen } from './seen.js';

/** Verified events from all of a pool's relays, each once, for one reader. Leaving a `for await` loop closes it. */
export interface PoolSubscription extends AsyncIterable<EventRecord>, AsyncDisposable {
  /** By relay, the place of the last event read. Save it, and pass it as `after` to go on from there. */
  readonly cursors: Readonly<Record<string, string>>;
  /** Resolves once the reader is past the stored events of every relay that is not down. */
  readonly caughtUp: Promise<void>;
  /** How many relays' stored events the reader has been through. */
  readonly relaysRead: number;
  /** Resolves once the relays send no more. The loop ends when it has read what they sent before. */
  drain(): Promise<void>;
  close(): void;
}

export interface Reading {
  readonly filters: readonly EventFilter[];
  /** Besides what the filters ask for: every stored match first, nothing that comes later, or nothing that was missed. */
  readonly scope: 'usual' | 'everything' | 'query' | 'live';
  readonly joining?: Joining | undefined;
  readonly quorum: number;
  readonly after?: Cursors | undefined;
}

interface Offer {
  readonly event: EventRecord;
  taken(): void;
  /** Lets the feed go on. */
  release(): void;
}

/** A loop that has not begun by then is taken to be waiting for `caughtUp`. */
const UNREAD_MS = 3000;

function deferred(): { promise: Promise<void>; resolve(): void; reject(error: Error): void } {
  let settle!: { resolve(): void; reject(error: Error): void };
  const promise = new Promise<void>((resolve, reject) => {
    settle = { resolve, reject };
  });
  // Nobody has to wait for it.
  promise.catch(() => {});
  return { promise, ...settle };
}

/** Each feed offers one event at a time, so a slow reader holds the relays back and nothing piles up here. */
export class MergedSubscription implements PoolSubscription, FeedTarget {
  readonly filters: readonly EventFilter[];
  readonly everything: boolean;
  readonly isLiveOnly: boolean;
  readonly joining: Joining | undefined;
  promised = false;
  #draining: Promise<void> | undefined;
  readonly #feeds: Feed[];
  readonly #seen = new Seen();
  readonly #offers: Offer[] = [];
  readonly #confirmed = deferred();
  readonly #caughtUp = deferred();
  readonly #strays: Record<string, string>;
  #reader: 'none' | 'reading' | 'left' = 'none';
  #wake: (() => void) | undefined;
  #end: { error?: Error } | undefined;

  constructor(
    members: readonly Member[],
    private readonly reading: Reading,
    private readonly onClose: () => void,
  ) {
    this.filters = reading.filters;
    this.isLiveOnly = reading.scope === 'live';
    this.joining = reading.joining;
    const isLongQuery = reading.scope === 'query' && reading.filters.some(({ limit = 0 }) => limit > PAGE_EVENTS);
    this.everything = reading.scope === 'everything' || isLongQuery;
    this.#strays = strayCursors(
      reading.after,
      members.map(({ url }) => url),
    );
    this.#feeds = members.map((member) => new Feed(member, this, startOf(reading.after, member.url, this.#strays)));
    for (const feed of this.#feeds) feed.start();
  }

  /** Resolves once a quorum of relays has it, or all that can be reached. */
  get confirmed(): Promise<void> {
    return this.#confirmed.promise;
  }

  get caughtUp(): Promise<void> {
    if (this.#reader === 'none') setTimeout(() => this.#checkIsRead(), UNREAD_MS).unref?.();
    return this.#caughtUp.promise;
  }

  get relaysRead(): number {
    return this.#feeds.filter(({ wasRead }) => wasRead).length;
  }

  get cursors(): Record<string, string> {
    const known = this.#feeds.flatMap(({ member, cursor, isGuessing }) =>
      cursor && !isGuessing ? [[member.url, cursor]] : [],
    );
    // One of these may yet turn out to be for a relay that is down.
    const undecided = this.#feeds.some(({ isGuessing }) => isGuessing) ? this.#strays : {};
    return { ...undecided, ...Object.fromEntries(known) };
  }

  /** A connection's subscription has this, and to save it from a pool's would lose the place. */
  get cursor(): undefined {
    warnOnce("a pool's subscription has no cursor; did you mean cursors?");
    return undefined;
  }

  readonly knows = (id: string): boolean => this.#seen.has(id);

  offer(event: EventRecord, taken: () => void): Promise<void> {
    return new Promise((resolve) => {
      if (this.#end) return resolve();
      this.#offers.push({ event, taken, release: resolve });
      this.#wake?.();
    });
  }

  changed(): void {
    const count = (...states: Feed['state'][]): number =>
      this.#feeds.filter(({ state }) => states.includes(state)).length;
    const [subscribed, live] = [count('subscribed', 'live'), count('live')];
    const waiting = this.#feeds.filter(({ state, member }) => state === 'waiting' && !member.down);
    if (subscribed >= this.reading.quorum || (subscribed > 0 && waiting.length === 0)) {
      this.promised = this.reading.scope !== 'query' && !this.isLiveOnly;
      this.#confirmed.resolve();
    }
    if (live > 0 && live === subscribed && waiting.length === 0) this.#caughtUp.resolve();
    if (count('refused') === this.#feeds.length) this.close(this.#feeds[0]?.error);
    else if (this.#feeds.every(({ isDrained }) => isDrained)) this.close();
    else if (live > 0) this.#warnOfRefusals();
  }

  /** While another relay answers, the reader gets no error. */
  #warnOfRefusals(): void {
    for (const { state, member, error } of this.#feeds) {
      if (state === 'refused') warnOnce(`reading on without ${member.url}: ${error?.message}`, `without ${member.url}`);
    }
  }

  #checkIsRead(): void {
    if (this.#reader === 'none' && this.#offers.length > 0)
      warnOnce('caughtUp resolves only once the stored events have been read, so begin the for await loop first');
  }

  drain(): Promise<void> {
    this.#draining ??= Promise.all(this.#feeds.map((feed) => feed.drain())).then(() => {
      // Closing the pool must not take from the reader what is here already.
      this.onClose();
      this.changed();
    });
    return this.#draining;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close();
  }

  close(error?: Error): void {
    if (this.#end) return;
    this.#end = { error };
    for (const feed of this.#feeds) feed.stop();
    for (const offer of this.#offers.splice(0)) offer.release();
    for (const { reject } of [this.#confirmed, this.#caughtUp])
      reject(error ?? new ConnectionError('the subscription was closed'));
    this.#wake?.();
    this.onClose();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<EventRecord> {
    if (this.#reader === 'left') warnOnce(READ_AGAIN);
    this.#reader = 'reading';
    try {
      while (!this.#end) {
        const offer = this.#offers.shift();
        if (!offer) {
          if (this.#wake) warnOnce(TWO_READERS);
          await new Promise<void>((resolve) => {
            this.#wake = resolve;
          });
          this.#wake = undefined;
          continue;
        }
        const isNew = !this.#seen.has(offer.event.id);
        this.#seen.add(offer.event.id);
        offer.taken();
        try {
          if (isNew) yield offer.event;
        } finally {
          // Not sooner, or `caughtUp` could overtake the last stored event.
          offer.release();
        }
      }
      if (this.#end.error) throw this.#end.error;
    } finally {
      this.#reader = 'left';
      this.close();
    }
  }
}
