// How fast a connection may send, after BBR: at the rate that its path has been seen to deliver, whatever is lost on
// the way. Rates are bytes a millisecond, and times are readings of `performance.now()`.
import { DATAGRAM_BYTES } from './config.js';

/** What may leave at once on a path that is not yet known (RFC 9002, section 7.2). */
const INITIAL_WINDOW_BYTES = 10 * DATAGRAM_BYTES;
const UNKNOWN_ROUND_TRIP_MS = 333;
/** Timers are no finer than a millisecond or two, so this much may be saved up. */
const BURST_MS = 4;
/** On a path as short as this, the window in quiche is finer than a timer could be. */
const SHORT_PATH_MS = 3;
const MIN_ROUND_MS = 5;
/** Doubles the rate in each round trip, until the path is full. */
const STARTUP_GAIN = 2.89;
/** After that: a round to look for more room, one to take back the queue that this made, and six at the known rate. */
const [PROBE_GAIN, DRAIN_GAIN, ROUNDS_PER_CYCLE] = [1.25, 0.75, 8];
/** In those six, while the round trip shows a queue. */
const SLOW_DRAIN_GAIN = 0.9;
/** The path is full after this many busy rounds without growth, or one that loses this much. */
const [FLAT_ROUNDS, HEAVY_LOSS_SHARE, HEAVY_LOSS_BYTES] = [3, 0.2, 8 * DATAGRAM_BYTES];
const REMEMBERED_ROUNDS = 10;
/** For the least round trip, and for a path's being full. */
const MEMORY_MS = 10_000;
/** Delay up to this is not taken for a queue that has to go at once: a busy peer causes as much. */
const TOLERATED_QUEUE_MS = 50;

/** As quiche reports a path. `deliveryRate` is its latest sample, in bytes a second. */
export interface PathSample {
  readonly rtt: number;
  readonly cwnd: number;
  readonly deliveryRate: number;
  readonly lostBytes: number;
}

export class Pacer {
  roundTripMs = UNKNOWN_ROUND_TRIP_MS;
  #rate = INITIAL_WINDOW_BYTES / UNKNOWN_ROUND_TRIP_MS;
  #budget = INITIAL_WINDOW_BYTES;
  #refilledAt = 0;
  #window = INITIAL_WINDOW_BYTES;
  /** The least round trip of this period and of the one before. */
  #least = { since: 0, now: Infinity, before: Infinity };
  /** The best delivery rate of each of the last busy rounds, the present one first. */
  readonly #deliveries = [0];
  #full = false;
  #lastGrowth = { rate: 0, roundsAgo: 0 };
  #phase = 0;
  #busyAt = 0;
  #round = { since: 0, granted: 0, sent: 0, lostBefore: 0 };
  #previous = { sent: 0, granted: Infinity };

  /** Whether the connection uses less than half of what it may, by its rate and by quiche's window. */
  get hasRoom(): boolean {
    const used = Math.max(this.#round.sent, this.#previous.sent);
    if (2 * used > this.#window) return false;
    return (
      this.#unpaced || (this.#budget > INITIAL_WINDOW_BYTES / 2 && 2 * this.#previous.sent < this.#previous.granted)
    );
  }

  /** How often `observe` is worth calling. */
  get sampleMs(): number {
    return this.#unpaced ? 25 : this.roundTripMs / 16;
  }

  /** When the allowance will be worth a wake-up. */
  get dueAt(): number {
    return this.#refilledAt + (DATAGRAM_BYTES - this.#budget) / this.#rate;
  }

  /** The bytes that may leave now. */
  allowance(now: number): number {
    this.#refill(now);
    return this.#unpaced ? Infinity : this.#budget;
  }

  spend(bytes: number): void {
    this.#round.sent += bytes;
    if (!this.#unpaced) this.#budget -= bytes;
  }

  observe(now: number, { rtt, cwnd, deliveryRate, lostBytes }: PathSample): void {
    this.#refill(now);
    this.roundTripMs = Math.max(rtt, 1);
    this.#window = cwnd;
    if (now - this.#least.since > MEMORY_MS) this.#least = { since: now, now: Infinity, before: this.#least.now };
    this.#least.now = Math.min(this.#least.now, this.roundTripMs);
    this.#deliveries[0] = Math.max(this.#deliveries[0] ?? 0, deliveryRate / 1000);
    if (now - this.#round.since >= Math.max(this.roundTripMs, MIN_ROUND_MS)) this.#endRound(now, lostBytes);
    this.#rate = this.#chooseRate();
  }

  get #leastRoundTripMs(): number {
    return Math.min(this.#least.now, this.#least.before);
  }

  get #unpaced(): boolean {
    return !this.#full && this.#leastRoundTripMs < SHORT_PATH_MS;
  }

  #refill(now: number): void {
    const granted = (now - this.#refilledAt) * this.#rate;
    this.#refilledAt = now;
    this.#round.granted += granted;
    this.#budget = Math.min(this.#budget + granted, Math.max(INITIAL_WINDOW_BYTES, this.#rate * BURST_MS));
  }

  /** Only a round in which the pace was the limit says what the path cannot do. */
  #endRound(now: number, lostBytes: number): void {
    const { sent, granted, lostBefore } = this.#round;
    const lost = lostBytes - lostBefore;
    const overflowed = lost >= HEAVY_LOSS_BYTES && lost > HEAVY_LOSS_SHARE * Math.max(sent, this.#previous.sent);
    const busy = !this.#unpaced && sent >= 0.8 * granted;
    this.#previous = { sent, granted };
    this.#round = { since: now, granted: 0, sent: 0, lostBefore: lostBytes };
    if (busy || overflowed) this.#busyAt = now;
    if (busy) this.#countBusyRound();
    if (!this.#full && (overflowed || this.#lastGrowth.roundsAgo >= FLAT_ROUNDS)) [this.#full, this.#phase] = [true, 1];
    else if (now - this.#busyAt > MEMORY_MS) [this.#full, this.#lastGrowth.roundsAgo] = [false, 0];
  }

  #countBusyRound(): void {
    const best = Math.max(...this.#deliveries);
    if (this.#deliveries.unshift(0) > REMEMBERED_ROUNDS + 1) this.#deliveries.pop();
    const grew = best > this.#lastGrowth.rate * (this.#full ? 1.1 : PROBE_GAIN);
    if (grew) this.#lastGrowth = { rate: best, roundsAgo: 0 };
    else this.#lastGrowth = { rate: Math.min(best, this.#lastGrowth.rate), roundsAgo: this.#lastGrowth.roundsAgo + 1 };
    // Room that was found is a reason to look again at once.
    this.#phase = grew ? 0 : (this.#phase + 1) % ROUNDS_PER_CYCLE;
  }

  #chooseRate(): number {
    const [delivery, least] = [Math.max(...this.#deliveries), this.#leastRoundTripMs];
    const gain = this.#gain(least);
    // As if there were a window, so that a slow path's queue cannot grow to the size of quiche's.
    const window = delivery * Math.max(least * Math.max(gain, 2), least + TOLERATED_QUEUE_MS);
    const floor = this.#full ? 4 * DATAGRAM_BYTES : INITIAL_WINDOW_BYTES;
    return Math.max(Math.min(gain * delivery, window / this.roundTripMs), floor / this.roundTripMs);
  }

  #gain(leastRoundTripMs: number): number {
    if (!this.#full) return STARTUP_GAIN;
    if (this.#phase < 2) return this.#phase === 0 ? PROBE_GAIN : DRAIN_GAIN;
    return this.roundTripMs > PROBE_GAIN * leastRoundTripMs + MIN_ROUND_MS ? SLOW_DRAIN_GAIN : 1;
  }
}
