// quiche's window says how much may be under way, but sends it in one burst. Where that overflows a short queue or a
// policer, the pacer spreads it at the rate that the path has been seen to deliver, as BBR does. Elsewhere it would
// only add delay. Rates are bytes a millisecond, and times are readings of `performance.now()`.
import { DATAGRAM_BYTES } from './config.js';

const UNKNOWN_ROUND_TRIP_MS = 333;
const MIN_ROUND_MS = 5;
/** Timers are no finer than a millisecond or two, so this much may be saved up. */
const [BURST_MS, MIN_BURST_BYTES] = [3, 4 * DATAGRAM_BYTES];
/** A round that loses this much has overflowed something. Random loss is seldom as heavy. */
const [HEAVY_LOSS_SHARE, HEAVY_LOSS_BYTES] = [0.15, 12 * DATAGRAM_BYTES];
/** For each round: one to look for more room, one to take back the queue that this made, and six at the known rate. */
const GAINS = [1.25, 0.75, 1, 1, 1, 1, 1, 1];
const REMEMBERED_ROUNDS = 10;
/** Pacing ends once it has not been the limit for this long, and a window fades over about as long. */
const MEMORY_MS = 10_000;

/** As quiche reports a path. `deliveryRate` is its latest sample, in bytes a second. */
export interface PathSample {
  readonly rtt: number;
  readonly cwnd: number;
  readonly deliveryRate: number;
  readonly lostBytes: number;
}

export class Pacer {
  roundTripMs = UNKNOWN_ROUND_TRIP_MS;
  /** At each loss quiche cuts its window to what is in flight and fails to restore it, so this fades slowly. */
  #window = 10 * DATAGRAM_BYTES;
  /** Undefined while there is no need to pace. */
  #rate: number | undefined;
  #budget = 0;
  #refilledAt = 0;
  #pacedUntil = 0;
  /** The best delivery rate of each of the last rounds that counted, the present one first. */
  readonly #deliveries = [0];
  #bestBefore = 0;
  #phase = 0;
  #round = { since: 0, granted: 0, sent: 0, lostBefore: 0 };
  #sentBefore = 0;

  /** Whether the connection uses no more than half of what it may in a round trip. */
  get hasRoom(): boolean {
    const allowed = Math.min(this.#window, (this.#rate ?? Infinity) * this.#roundMs);
    return 2 * Math.max(this.#perRound(performance.now()), this.#sentBefore) <= allowed;
  }

  /** When there will be allowance for a datagram. */
  get dueAt(): number {
    return this.#refilledAt + (DATAGRAM_BYTES - this.#budget) / (this.#rate ?? Infinity);
  }

  /** The bytes that may leave now. */
  allowance(): number {
    if (this.#rate === undefined) return Infinity;
    this.#refill(performance.now(), this.#rate);
    return this.#budget;
  }

  spend(bytes: number): void {
    this.#round.sent += bytes;
    if (this.#rate !== undefined) this.#budget -= bytes;
  }

  observe(now: number, { rtt, cwnd, deliveryRate, lostBytes }: PathSample): void {
    this.#refill(now, this.#rate ?? 0);
    this.roundTripMs = rtt;
    this.#deliveries[0] = Math.max(this.#deliveries[0] ?? 0, deliveryRate / 1000);
    if (now - this.#round.since >= this.#roundMs) this.#endRound(now, lostBytes);
    this.#window = Math.max(this.#window, cwnd);
    const rate = (GAINS[this.#phase] ?? 1) * Math.max(...this.#deliveries, MIN_BURST_BYTES / this.#roundMs);
    this.#rate = now < this.#pacedUntil ? rate : undefined;
  }

  get #roundMs(): number {
    return Math.max(this.roundTripMs, MIN_ROUND_MS);
  }

  /** What the present round has sent in a round trip's time. It may have lasted longer, as samples are irregular. */
  #perRound(now: number): number {
    return this.#round.sent * Math.min(this.#roundMs / (now - this.#round.since), 1);
  }

  #refill(now: number, rate: number): void {
    const granted = (now - this.#refilledAt) * rate;
    this.#refilledAt = now;
    this.#round.granted += granted;
    this.#budget = Math.min(this.#budget + granted, Math.max(MIN_BURST_BYTES, rate * BURST_MS));
  }

  #endRound(now: number, lostBytes: number): void {
    const { since, sent, granted, lostBefore } = this.#round;
    const lost = lostBytes - lostBefore;
    const overflowed = lost >= HEAVY_LOSS_BYTES && lost > HEAVY_LOSS_SHARE * Math.max(sent, this.#sentBefore);
    const wasLimit = this.#rate !== undefined && sent >= 0.8 * granted;
    this.#sentBefore = this.#perRound(now);
    this.#window *= overflowed ? 0.5 : Math.exp((since - now) / MEMORY_MS);
    this.#round = { since: now, granted: 0, sent: 0, lostBefore: lostBytes };
    if (overflowed || wasLimit) this.#pacedUntil = now + MEMORY_MS;
    // A paced round that had little to send does not say that the path has become slower.
    if (this.#rate !== undefined && !wasLimit) return;
    const best = Math.max(...this.#deliveries);
    if (this.#deliveries.unshift(0) > REMEMBERED_ROUNDS + 1) this.#deliveries.pop();
    // Room that was found is a reason to look again at once.
    this.#phase = best > 1.05 * this.#bestBefore ? 0 : (this.#phase + 1) % GAINS.length;
    this.#bestBefore = best;
  }
}
