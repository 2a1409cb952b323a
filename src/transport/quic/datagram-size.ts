import { SAFE_DATAGRAM_BYTES } from './config.js';

/** How long the safe size is kept: the first time, and at most (RFC 8899's PMTU_RAISE_TIMER). */
const [FIRST_SHRUNK_MS, MAX_SHRUNK_MS] = [5000, 600_000];
/** Losses are weighed against this many large datagrams at least. */
const SAMPLE_DATAGRAMS = 4;

/**
 * How large a connection's datagrams are. A tunnel may drop the large ones without a word, so the safe size takes
 * over when half as much is lost as was sent in them. A wrong guess, as in an outage, costs only more packets.
 */
export class DatagramSize {
  bytes = SAFE_DATAGRAM_BYTES;
  #preferred = SAFE_DATAGRAM_BYTES;
  #shrunkUntil = 0;
  #shrunkMs = FIRST_SHRUNK_MS;
  #sample = { largeBytes: 0, lostBefore: 0 };

  prefer(bytes: number): void {
    this.bytes = this.#preferred = bytes;
  }

  shrink(now: number): void {
    if (this.bytes === SAFE_DATAGRAM_BYTES) return;
    this.bytes = SAFE_DATAGRAM_BYTES;
    this.#shrunkUntil = now + this.#shrunkMs;
    this.#shrunkMs = Math.min(4 * this.#shrunkMs, MAX_SHRUNK_MS);
  }

  sent(datagramBytes: number): void {
    if (datagramBytes > SAFE_DATAGRAM_BYTES) this.#sample.largeBytes += datagramBytes;
  }

  /** `lostBytes` is the connection's total. */
  observe(now: number, lostBytes: number): void {
    if (now > this.#shrunkUntil) this.bytes = this.#preferred;
    const { largeBytes, lostBefore } = this.#sample;
    if (largeBytes < SAMPLE_DATAGRAMS * this.bytes) return;
    if (2 * (lostBytes - lostBefore) > largeBytes) this.shrink(now);
    this.#sample = { largeBytes: 0, lostBefore: lostBytes };
  }
}
