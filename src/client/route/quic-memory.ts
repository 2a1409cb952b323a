import type { QuicOffer } from './quic-offer.js';

const MAX_RELAYS = 1000;
/** Also how long a key that the relay has given up can still be accepted. */
const OFFER_LASTS_MS = 10 * 60_000;
const FIRST_REST_MS = 30_000;
const MAX_REST_MS = 10 * 60_000;
/** One break may be a restart. Another this soon is a path that lets handshakes through and little else. */
const REPEATED_BREAK_MS = 5 * 60_000;

/** What this process has learnt of one relay's QUIC. */
export class QuicMemory {
  /** By URL, the least recently used first. */
  static readonly #relays = new Map<string, QuicMemory>();
  #offer: { value: QuicOffer; until: number } | undefined;
  #rests = 0;
  #restsUntil = -Infinity;
  #brokeAt = -Infinity;

  static of({ href }: URL): QuicMemory {
    const relays = QuicMemory.#relays;
    const memory = relays.get(href) ?? new QuicMemory();
    relays.delete(href);
    relays.set(href, memory);
    if (relays.size > MAX_RELAYS) relays.delete(relays.keys().next().value as string);
    return memory;
  }

  get offer(): QuicOffer | undefined {
    return this.#offer && performance.now() < this.#offer.until ? this.#offer.value : undefined;
  }

  /** Whether QUIC failed so lately that it is not worth waiting for. */
  get isResting(): boolean {
    return performance.now() < this.#restsUntil;
  }

  learn(offer: QuicOffer): void {
    this.#offer = { value: offer, until: performance.now() + OFFER_LASTS_MS };
  }

  /** Twice as long each time, unless the last rest is long past. */
  rest(): void {
    if (this.isResting) return;
    const now = performance.now();
    if (now - this.#restsUntil > MAX_REST_MS) this.#rests = 0;
    this.#restsUntil = now + Math.min(FIRST_REST_MS * 2 ** this.#rests++, MAX_REST_MS);
    this.#offer = undefined;
  }

  /** Returns what to call if the session breaks. Sessions that were open side by side count as one break. */
  opened(): () => void {
    const openedAt = performance.now();
    return () => {
      if (openedAt < this.#brokeAt) return;
      if (performance.now() - this.#brokeAt < REPEATED_BREAK_MS) this.rest();
      this.#brokeAt = performance.now();
    };
  }

  /** For a relay that cannot be reached at all: QUIC was not to blame, and the relay may come back changed. */
  forget(): void {
    this.#offer = undefined;
    this.#restsUntil = this.#brokeAt = -Infinity;
  }
}
