interface Bucket {
  tokens: number;
  updatedAt: number;
}

const MAX_KEYS_PER_GENERATION = 100_000;

/** A token bucket for each key, holding one period's worth. A count of 0 allows everything. */
export class RateLimiter {
  // A bucket left alone for a whole generation is full again, so dropping the older map forgets nothing.
  #current = new Map<string, Bucket>();
  #previous = new Map<string, Bucket>();
  #generationStart = 0;

  constructor(
    readonly count: number,
    readonly periodMs = 1000,
  ) {}

  /** Spends a token and returns 0, or returns the milliseconds until there is one. */
  take(key: string, now: number): number {
    if (this.count === 0) return 0;
    if (Math.abs(now - this.#generationStart) >= this.periodMs || this.#current.size >= MAX_KEYS_PER_GENERATION) {
      this.#previous = this.#current;
      this.#current = new Map();
      this.#generationStart = now;
    }
    let bucket = this.#current.get(key);
    if (!bucket) {
      bucket = this.#previous.get(key) ?? { tokens: this.count, updatedAt: now };
      this.#current.set(key, bucket);
    }
    const earned = (Math.max(0, now - bucket.updatedAt) * this.count) / this.periodMs;
    bucket.tokens = Math.min(this.count, bucket.tokens + earned);
    bucket.updatedAt = now;
    if (bucket.tokens < 1) return Math.ceil(((1 - bucket.tokens) * this.periodMs) / this.count);
    bucket.tokens--;
    return 0;
  }

  refund(key: string): void {
    const bucket = this.#current.get(key) ?? this.#previous.get(key);
    if (bucket) bucket.tokens++;
  }
}
