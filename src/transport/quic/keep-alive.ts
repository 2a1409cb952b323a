const MIN_QUIET_MS = 500;
/** With another way to the peer: the quiet before a ping, the wait for each answer beside a round trip, and the tries. */
const WATCHFUL = { quietMs: 2000, answerMs: 250, pings: 3 };

/** When a quiet connection pings, and when it gives up. Times are readings of `performance.now()`. */
export class KeepAlive {
  dueAt = Infinity;
  readonly #quietMs: number;
  #unanswered = 0;

  /** With `watched`, silence ends the connection long before its idle timeout would. */
  constructor(
    idleTimeoutMs: number,
    private readonly watched: { readonly roundTripMs: number } | undefined,
  ) {
    this.#quietMs = Math.min(Math.max(idleTimeoutMs / 3, MIN_QUIET_MS), watched ? WATCHFUL.quietMs : Infinity);
  }

  heard(now: number): void {
    this.#unanswered = 0;
    this.dueAt = now + this.#quietMs;
  }

  /** Something is being sent that the peer must acknowledge. */
  expectAnswer(): void {
    if (this.watched) this.dueAt = Math.min(this.dueAt, performance.now() + this.#waitMs);
  }

  /** Called once it is due. Returns false to give up. Tries are counted, so that a stall of our own is not the path's. */
  ping(now: number): boolean {
    this.dueAt = now + this.#waitMs;
    return !this.watched || this.#unanswered++ < WATCHFUL.pings;
  }

  get #waitMs(): number {
    return this.watched ? WATCHFUL.answerMs + this.watched.roundTripMs : this.#quietMs;
  }
}
