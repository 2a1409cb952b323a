// The way in for one connection to a peer. What a `limit` rule holds up waits, and the peer is not read meanwhile.
import { setTimeout as sleep } from 'node:timers/promises';
import type { RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import { type Peer, SELF_PACED } from '../../relay/peer.js';
import { oneAtATime } from '../../relay/turn.js';
import type { Channel } from '../../transport/channel.js';
import { type Border, isLimited } from './border.js';

/** A ban or a change of rules ends a wait within this long. */
const MAX_WAIT_MS = 1000;

export class Intake {
  readonly peer: Peer;
  readonly #closed = new AbortController();
  readonly #inTurn = oneAtATime();
  #isFull = false;
  #waiting = 0;

  constructor(
    private readonly border: Border,
    private readonly channel: Pick<Channel, 'pause' | 'resume'>,
    evict: (error: RelayError) => void,
  ) {
    const full = (isFull: boolean) => (): void => {
      this.#isFull = isFull;
      this.#flow();
    };
    this.peer = border.connect({ ...SELF_PACED, pause: full(true), resume: full(false), evict });
  }

  get isPaused(): boolean {
    return this.#isFull || this.#waiting > 0;
  }

  /** Says whether the event was new. Rejects only if it must be brought again. */
  async bringIn(event: EventRecord): Promise<boolean> {
    try {
      return await this.border.bringIn(this.peer, event);
    } catch (error) {
      if (!isLimited(error)) throw error;
    }
    this.#waiting++;
    this.#flow();
    return this.#inTurn(() => this.#waitOut(event)).finally(() => {
      this.#waiting--;
      this.#flow();
    });
  }

  close(): void {
    this.#closed.abort();
    this.peer.close();
  }

  async #waitOut(event: EventRecord): Promise<boolean> {
    const { signal } = this.#closed;
    for (;;) {
      signal.throwIfAborted();
      try {
        return await this.border.bringIn(this.peer, event);
      } catch (error) {
        if (!isLimited(error)) throw error;
        await sleep(Math.min(error.detail.retryAfterMs ?? Infinity, MAX_WAIT_MS), undefined, { signal });
      }
    }
  }

  #flow(): void {
    if (!this.#closed.signal.aborted) this.channel[this.isPaused ? 'pause' : 'resume']();
  }
}
