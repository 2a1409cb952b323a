import { RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import { NS_PER_MS } from '../../event/time.js';
import { warnOnce } from '../../files/warn-once.js';
import type { Connection } from '../connection.js';
import { isPassing } from '../errors.js';
import type { EventFilter } from '../filters.js';
import type { Joining } from '../group-options.js';
import { allLogged, allStored, START_CURSOR } from '../history.js';
import type { Subscription } from '../subscription.js';
import { backoffMs } from './backoff.js';
import { isWellFormed, type Start } from './cursors.js';
import type { Member } from './member.js';

export interface FeedTarget {
  readonly filters: readonly EventFilter[];
  /** Whether to begin with every stored match, whatever the relay's largest page. */
  readonly everything: boolean;
  /** Whether the reader has been told that it will miss nothing stored from now on. */
  readonly promised: boolean;
  readonly isLiveOnly: boolean;
  readonly joining: Joining | undefined;
  knows(id: string): boolean;
  /** Calls `taken` just before the reader gets the event, and resolves once the reader is done with it. */
  offer(event: EventRecord, taken: () => void): Promise<void>;
  /** The feed's state has changed. */
  changed(): void;
}

/** How far an author's clock may be behind ours. */
const CLOCK_SLACK_MS = 60_000;

/** One relay's part of a pool's subscription. It subscribes anew, from its cursor, whenever it must. */
export class Feed {
  state: 'waiting' | 'subscribed' | 'live' | 'refused' = 'waiting';
  error: Error | undefined;
  /** Whether the reader has ever been past this relay's stored events. */
  wasRead = false;
  cursor: string | undefined;
  /** Whether `cursor` was saved under another URL, and the relay has yet to take it. */
  isGuessing: boolean;
  #guesses: string[];
  #wasAway = false;
  #subscription: Subscription | undefined;
  #running = false;
  #stopped = false;
  #isDraining = false;
  #failures = 0;
  #retry: ReturnType<typeof setTimeout> | undefined;
  readonly #startedAt = Date.now();
  readonly #wantsWholeLog: boolean;

  constructor(
    readonly member: Member,
    private readonly target: FeedTarget,
    { cursors, isOwn }: Start,
  ) {
    [this.cursor, ...this.#guesses] = cursors;
    this.isGuessing = !isOwn;
    this.#wantsWholeLog = this.cursor !== undefined || target.everything;
  }

  /** Whether the reader has had all that a drain left for it. */
  get isDrained(): boolean {
    return this.#isDraining && !this.#running;
  }

  start(): void {
    this.member.listeners.add(this.#wake);
    this.#wake();
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#retry);
    this.member.listeners.delete(this.#wake);
    this.#subscription?.close();
  }

  async drain(): Promise<void> {
    this.#isDraining = true;
    await this.#subscription?.drain();
  }

  readonly #wake = (): void => {
    const { connection } = this.member;
    clearTimeout(this.#retry);
    this.#wasAway ||= this.member.down;
    const isOver = this.#stopped || this.#isDraining || this.state === 'refused';
    if (connection && !this.#running && !isOver) void this.#run(connection);
    else this.target.changed();
  };

  async #run(connection: Connection): Promise<void> {
    this.#running = true;
    const error = await this.#read(connection).then(
      () => undefined,
      (failure: Error) => failure,
    );
    this.#running = false;
    if (this.#stopped) return;
    this.#wasAway = true;
    this.error = error;
    const hasNewCursor = error !== undefined && this.#forgetCursor(error);
    const retries = !error || isPassing(error) || hasNewCursor;
    if (retries)
      this.#retry = setTimeout(this.#wake, hasNewCursor ? 0 : backoffMs(this.member.backoff, this.#failures++));
    this.#become(retries ? 'waiting' : 'refused');
  }

  async #read(connection: Connection): Promise<void> {
    const { target, cursor: after } = this;
    const backfills = after === undefined && (target.everything || target.promised);
    const advance = (): void => {
      if (!target.isLiveOnly) this.cursor = subscription.cursor;
    };
    const subscription = await connection.join(
      target.filters.map((filter) => (backfills && target.everything ? { ...filter, limit: 0 } : filter)),
      {
        after,
        skip: target.knows,
        onSkip: advance,
        onLive: () => {
          advance();
          this.#failures = 0;
          this.wasRead = true;
          this.#become('live');
        },
      },
      target.joining,
    );
    this.#subscription = subscription;
    [this.isGuessing, this.#guesses] = [false, []];
    try {
      if (this.#stopped) return;
      if (this.#isDraining) void subscription.drain();
      this.#become('subscribed');
      for await (const event of backfills ? this.#backfill(connection) : []) {
        if (this.#stopped) return;
        await target.offer(event, () => {});
      }
      for await (const event of subscription) await target.offer(event, advance);
    } finally {
      subscription.close();
    }
  }

  /** What the reader is owed by a relay that has no cursor. Read apart, so that live events keep their own filters. */
  async *#backfill(connection: Connection): AsyncGenerator<EventRecord> {
    const { filters, everything } = this.target;
    if (everything) {
      for (const filter of filters) yield* allStored(connection, filter);
      return;
    }
    // No slack for a relay that was only slower to connect, or every new pool would replay the last minute.
    const start = BigInt(this.#startedAt - (this.#wasAway ? CLOCK_SLACK_MS : 0)) * NS_PER_MS;
    const missed = filters.map(({ since = start, ...rest }) => ({ ...rest, since: since > start ? since : start }));
    // Mostly there is nothing, which a query finds out without going through the log.
    const some = await connection.page(missed.map((filter) => ({ ...filter, limit: 1 })));
    if (some.length > 0) yield* allLogged(connection, missed);
  }

  /** With no guess left, the relay has another store. It is read from its start, for all that may be new to the reader. */
  #forgetCursor(error: Error): boolean {
    const refused = error instanceof RelayError && error.code === 'invalid_message';
    if (!refused || this.cursor === undefined || this.cursor === START_CURSOR) return false;
    if (!isWellFormed(this.cursor) && !this.isGuessing) return false;
    const guess = this.#guesses.shift();
    this.isGuessing = guess !== undefined;
    this.cursor = guess ?? (this.#wantsWholeLog ? START_CURSOR : undefined);
    if (this.cursor === START_CURSOR)
      warnOnce(`${this.member.url} knows no cursor that it was given, so its log is read from the start`);
    return true;
  }

  #become(state: Feed['state']): void {
    this.state = state;
    this.target.changed();
  }
}
