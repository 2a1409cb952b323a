import type { MirrorProgress, MirrorState } from '../../relay/stats.js';

/** How far one direction of a mirror is behind. Times are this machine's, since an event's own may be anything. */
export class Progress {
  #state: MirrorState = 'connecting';
  #cause: string | undefined;
  /** When it was last known to miss nothing. Until it first is, when it started. */
  #levelAt = performance.now();
  /** Oldest first. */
  readonly #underWay = new Set<{ readonly since: number }>();

  /** The lag is at least the age of a step that is not over. Returns how to end the step. */
  begin(): () => void {
    const step = { since: performance.now() };
    this.#underWay.add(step);
    return () => void this.#underWay.delete(step);
  }

  reached(): void {
    if (this.#state !== 'live') this.#state = 'catching_up';
    this.#cause = undefined;
  }

  /** All that was stored when the connection began has crossed. */
  caughtUp(): void {
    this.#state = 'live';
    this.#cause = undefined;
  }

  interrupted(cause: string): void {
    this.#levelAt = this.#lastLevel(performance.now());
    this.#state = 'interrupted';
    this.#cause = cause;
    this.#underWay.clear();
  }

  /** `unread` is how much of this relay's log lies past the bookmark of a mirror that sends. */
  read(unread: number | undefined): MirrorProgress {
    const now = performance.now();
    // Past the bookmark of a live mirror there is otherwise only what its filters pass over.
    const behind = unread !== undefined && this.#state === 'live' ? this.#underWay.size : unread;
    return { state: this.#state, cause: this.#cause, lagMs: now - this.#lastLevel(now), behind };
  }

  #lastLevel(now: number): number {
    if (this.#state !== 'live') return this.#levelAt;
    const [oldest] = this.#underWay;
    return oldest?.since ?? now;
  }
}
