// A lost datagram holds up its stream for a round trip, unless a copy came with it. The receiver drops the later one.
import { CONNECTION_ID_BYTES, DATAGRAM_BYTES, LONG_HEADER_BIT } from './config.js';

const LOSS_MEMORY_MS = 60_000;
/** Nothing larger is sent twice. */
const MAX_BYTES = 2 * DATAGRAM_BYTES;
/** One this short holds only an acknowledgement. Those go once, and so keep showing whether the path still loses. */
const ACK_ONLY_BYTES = 80;
/** The most that one connection's copies may add. */
const [BYTES_PER_MS, BURST_BYTES] = [128, 16 * 1024];
const NUMBER_LENGTH_BITS = 0b11;

/** Decides which of a connection's datagrams go twice. Times are readings of `performance.now()`. */
export class Duplicates {
  #lostAt = -Infinity;
  #lostCount = 0;
  /** The low byte of the highest packet number that has come. */
  #highest: number | undefined;
  #budget = BURST_BYTES;
  #refilledAt = 0;

  isLossy(now: number): boolean {
    return now - this.#lostAt < LOSS_MEMORY_MS;
  }

  /** `count` is how many of our own packets have been lost so far. */
  countLost(count: number, now: number): void {
    if (count > this.#lostCount) [this.#lostCount, this.#lostAt] = [count, now];
  }

  /**
   * Takes a datagram that quiche has read, which unmasks its packet number in place. A gap in the peer's numbers shows
   * a lossy path before one of our own packets has to pay for that. Returns whether it repeats the one before.
   */
  received(datagram: Uint8Array): boolean {
    const [first = 0, highest] = [datagram[0], this.#highest];
    // A long header may have a packet behind it, whose number is not seen.
    const number =
      first & LONG_HEADER_BIT ? undefined : datagram[1 + CONNECTION_ID_BYTES + (first & NUMBER_LENGTH_BITS)];
    const step = number === undefined || highest === undefined ? 1 : ((number - highest) << 24) >> 24;
    if (step > 0) this.#highest = number;
    if (step > 1) this.#lostAt = performance.now();
    return step === 0;
  }

  /** Whether to send these bytes again, which is then paid for. */
  grant(bytes: number, urgent: boolean, now: number): boolean {
    if (bytes <= ACK_ONLY_BYTES || bytes > MAX_BYTES || !(urgent || this.isLossy(now))) return false;
    this.#budget = Math.min(this.#budget + (now - this.#refilledAt) * BYTES_PER_MS, BURST_BYTES);
    this.#refilledAt = now;
    if (bytes > this.#budget) return false;
    this.#budget -= bytes;
    return true;
  }
}
