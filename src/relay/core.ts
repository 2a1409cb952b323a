import { mayBeCopy } from '../event/copies.js';
import { RelayError } from '../event/errors.js';
import type { EventRecord } from '../event/record.js';
import { addressGroup } from '../transport/address.js';
import { Gate } from './gate/gate.js';
import type { Limits } from './limits.js';
import type { Client, Ruling } from './policy.js';
import { Committer, type OtherNodes } from './publishing/committer.js';
import { Difficulty, type PowOptions } from './publishing/difficulty.js';
import { RateLimiter } from './publishing/rate-limiter.js';
import { RecentProofs } from './publishing/recent-proofs.js';
import { Verifier } from './publishing/verifier.js';
import type { Cursors } from './reading/cursor.js';
import { Follower } from './reading/follower.js';
import { type Subscriber, SubscriptionIndex } from './reading/subscription-index.js';
import { Stats } from './stats.js';
import type { AppendResult, Store } from './store.js';

export interface CoreOptions {
  readonly store: Store;
  readonly cursors: Cursors;
  readonly limits: Limits;
  readonly pow: PowOptions;
  /** Nostr's kinds that only their author and recipients read. */
  readonly privateKinds: ReadonlySet<number>;
  readonly verifyWorkers: number;
  /** Milliseconds since the epoch. */
  readonly now: () => number;
  /** Told of faults that are the relay's own, such as a failed write. */
  readonly report: (error: unknown) => void;
}

/** Commits of other nodes that wait for a gap before them to be read from the log. More are left to be read from there too. */
const MAX_EARLY_COMMITS = 64;

/** What every connection shares. Doors reach it through `Relay` and `Peer` only. */
export class Core {
  readonly store: Store;
  readonly cursors: Cursors;
  readonly limits: Limits;
  readonly difficulty: Difficulty;
  readonly stats: Stats = new Stats();
  readonly now: () => number;
  readonly report: (error: unknown) => void;
  readonly verifier: Verifier;
  readonly committer: Committer;
  readonly follower: Follower;
  others: OtherNodes | undefined;
  readonly recentProofs: RecentProofs = new RecentProofs();
  readonly subscriptions: SubscriptionIndex = new SubscriptionIndex();
  readonly gate: Gate;
  readonly storedListeners: Set<(event: EventRecord) => void> = new Set();
  /** The number of the last stored event that was announced, where history hands over to live. */
  head: number;
  latest: EventRecord | undefined;
  /** Why the relay serves nothing more until it is restarted, and what it does on finding that out. */
  halted: RelayError | undefined;
  onHalt = (_cause: RelayError): void => {};
  /** Gives a live event to one member of each group, and returns how many were sent it. */
  shareOut = (_event: EventRecord, _place: number | undefined): number => 0;
  /** Connections that have a step unanswered. */
  busySenders = 0;
  #stopping = false;
  #openSteps = 0;
  #earlyCommits = 0;
  #whenIdle: (() => void) | undefined;
  readonly #authorRate: RateLimiter;
  readonly #addressRate: RateLimiter;

  constructor({ store, cursors, limits, pow, privateKinds, verifyWorkers, now, report }: CoreOptions) {
    this.store = store;
    this.cursors = cursors;
    this.limits = limits;
    this.difficulty = new Difficulty(pow, now);
    this.now = now;
    this.report = report;
    this.head = store.head;
    this.gate = new Gate(store, now, privateKinds);
    this.verifier = new Verifier(verifyWorkers, report, () => this.busySenders);
    this.committer = new Committer(this);
    this.follower = new Follower(store, this);
    this.#authorRate = new RateLimiter(limits.eventsPerSecondPerAuthor);
    this.#addressRate = new RateLimiter(limits.requestsPerSecondPerAddress);
  }

  get stopping(): boolean {
    return this.#stopping;
  }

  get openSteps(): number {
    return this.#openSteps;
  }

  /** Spends the sender's budget, whether or not the request turns out to be sound. */
  requestRefusal({ address }: Client): RelayError | undefined {
    if (this.#stopping) return shuttingDown();
    if (this.halted) return this.halted;
    if (address === undefined) return undefined;
    return rateRefusal(this.#addressRate, addressGroup(address), 'requests a second from this address', this.now());
  }

  /** The word of the first policy that has one. */
  review(event: EventRecord, client: Client, from = 0): Ruling | Promise<Ruling> {
    const { policies } = this.gate;
    for (let i = from; i < policies.length; i++) {
      const ruling = policies[i]?.review?.(event, client, this.recentProofs);
      if (ruling instanceof Promise) return ruling.then((word) => word ?? this.review(event, client, i + 1));
      if (ruling) return ruling;
    }
    return undefined;
  }

  /** Stores and announces events of the relay's own making, in order. A result is undefined if its write failed. */
  commit(events: readonly EventRecord[]): Promise<(AppendResult | undefined)[]> {
    const one = (event: EventRecord): Promise<AppendResult | undefined> =>
      new Promise((resolve) => {
        const committed = (result: AppendResult | undefined): void => {
          if (typeof result === 'number') this.announce(Object.assign(event, { seq: result }));
          resolve(result);
        };
        this.committer.add({ event, committed });
      });
    return Promise.all(events.map(one));
  }

  /** Anyone can replay an event, so one that the relay has just seen costs its author nothing. */
  costsAuthor(event: EventRecord, { address }: Client): boolean {
    return address !== undefined && this.#authorRate.count > 0 && !this.recentProofs.has(event);
  }

  /** For verified events only, so that a forgery never spends its victim's budget. */
  chargeAuthor({ pubkey }: EventRecord): RelayError | undefined {
    return rateRefusal(this.#authorRate, pubkey, 'events a second from this author', this.now());
  }

  refundAuthor({ pubkey }: EventRecord): void {
    this.#authorRate.refund(pubkey);
  }

  /** What to tell a client of an error. A fault of the relay's own is reported, and its text kept back. */
  refusalFor(error: unknown): RelayError {
    this.stats.refused(error instanceof RelayError ? error.code : 'internal');
    if (error instanceof RelayError) return error;
    this.report(error);
    return new RelayError('internal', 'the relay failed to handle the request');
  }

  absorb(events: readonly EventRecord[], place: number | undefined): void {
    const announceAll = (): void => {
      for (const event of events) if (event.seq !== 0 || !this.recentProofs.has(event)) this.announce(event, place);
    };
    // A copy cannot be announced before its sources are looked up, as they are when it is read from the log.
    const before = events.some(mayBeCopy) ? (events.at(-1)?.seq ?? 0) : (events[0]?.seq ?? 0) - 1;
    if (before <= this.head) announceAll();
    else if (this.#earlyCommits < MAX_EARLY_COMMITS) {
      this.#earlyCommits++;
      this.follower
        .through(before)
        .then(announceAll, this.report)
        .finally(() => this.#earlyCommits--);
    }
  }

  /** A stored event may be heard of from its commit, the bus and the log, and counts the first time. Returns how many were sent it. */
  announce(event: EventRecord, place?: number): number {
    if (event.seq !== 0 && event.seq <= this.head) return 0;
    this.recentProofs.add(event);
    if (event.seq !== 0) {
      this.head = event.seq;
      this.latest = event;
      for (const listener of this.storedListeners) this.#guard(listener, event);
    }
    let receivers = 0;
    for (const subscriber of this.subscriptions.match(event)) if (this.offerTo(subscriber, event)) receivers++;
    return receivers + (this.#guard((each) => this.shareOut(each, place), event) ?? 0);
  }

  /** One that failed may have sent it first. */
  offerTo({ offer }: Subscriber, event: EventRecord): boolean {
    return this.#guard(offer, event) ?? true;
  }

  halt(cause: RelayError): void {
    if (this.halted) return;
    this.halted = cause;
    this.report(cause);
    this.onHalt(cause);
  }

  stepStarted(): void {
    this.#openSteps++;
  }

  stepFinished(): void {
    if (--this.#openSteps === 0) this.#whenIdle?.();
  }

  /** Refuses new requests, and resolves once the accepted ones are answered. */
  async finish(): Promise<void> {
    this.#stopping = true;
    if (this.#openSteps === 0) return;
    await new Promise<void>((resolve) => {
      this.#whenIdle = resolve;
    });
  }

  /** One reader's fault must not cost the others their delivery, or the publisher its answer. */
  #guard<Result>(receive: (event: EventRecord) => Result, event: EventRecord): Result | undefined {
    try {
      return receive(event);
    } catch (error) {
      this.report(error);
      return undefined;
    }
  }
}

export function shuttingDown(): RelayError {
  return new RelayError('internal', 'the relay is shutting down', { reason: 'shutting_down' });
}

function rateRefusal(limiter: RateLimiter, key: string, what: string, now: number): RelayError | undefined {
  const retryAfterMs = limiter.take(key, now);
  if (retryAfterMs === 0) return undefined;
  return new RelayError('rate_limited', `more than ${limiter.count} ${what}`, { retryAfterMs });
}
