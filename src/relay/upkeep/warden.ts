import { RelayError } from '../../event/errors.js';
import type { Allowance } from '../allowance.js';
import type { Limits } from '../limits.js';
import type { Peer } from '../peer.js';

const ROUND_MS = 500;
/** Past its limit, memory is freed down to this share of it, so that the next byte does not start another round. */
const RELIEF = 0.75;

/** Watches over all connections: each is within its own limits, but there may be thousands of them. */
export class Warden {
  /** What has been queued since the last round, on top of what that found. It knows nothing of what has left. */
  #estimate = 0;
  #inRound = false;
  readonly #timer = setInterval(() => this.#round(), ROUND_MS).unref();

  constructor(
    private readonly peers: Iterable<Peer>,
    private readonly limits: Limits,
    private readonly allowance: Allowance,
  ) {}

  /** One turn can queue a large event for every subscriber, which cannot wait for the next round. */
  queued(bytes: number): void {
    this.#estimate += bytes;
    if (this.#estimate > this.limits.maxRelayBufferBytes && !this.#inRound) this.#round();
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #round(): void {
    const { maxRelayBufferBytes, requestTimeoutMs } = this.limits;
    this.#inRound = true;
    const overdue = performance.now() - requestTimeoutMs;
    // Subscriptions are refused rather than ended, but they leave less for the rest.
    let total = this.allowance.bytes;
    for (const peer of this.peers) {
      if (peer.stalledSince > overdue) total += peer.memoryBytes;
      else
        peer.evict(
          new RelayError('invalid_message', `a message was not finished within ${requestTimeoutMs} ms`, {
            reason: 'request_timeout',
          }),
        );
    }
    const largestFirst =
      total > maxRelayBufferBytes * RELIEF ? [...this.peers].sort((a, b) => b.memoryBytes - a.memoryBytes) : [];
    for (const peer of largestFirst) {
      if (total <= maxRelayBufferBytes * RELIEF) break;
      total -= peer.memoryBytes;
      peer.evict(
        new RelayError('slow_consumer', 'the relay is short of memory, and this connection held the most', {
          reason: 'memory',
        }),
      );
    }
    this.#estimate = total;
    this.#inRound = false;
  }
}
