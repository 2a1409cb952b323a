// Histograms as plain counts, so that they cover the time since the start without the metrics' library.

/** The buckets' upper bounds in microseconds, from 10 µs to 70 s. One more bucket takes the rest. */
const BOUNDS: readonly number[] = [1, 10, 100, 1e3, 1e4, 1e5, 1e6].flatMap((scale) =>
  [10, 15, 20, 25, 30, 40, 50, 70].map((step) => step * scale),
);

export class Latencies {
  readonly counts: Float64Array = new Float64Array(BOUNDS.length + 1);
  totalMs = 0;

  add(ms: number): void {
    let bucket = 0;
    while (ms * 1000 > (BOUNDS[bucket] ?? Infinity)) bucket++;
    this.counts[bucket] = (this.counts[bucket] as number) + 1;
    this.totalMs += ms;
  }

  /** How many took at most this long. It is exact for a time that is one of the bounds. */
  within(seconds: number): number {
    const most = Math.round(seconds * 1e6);
    return this.counts.reduce((sum, count, i) => ((BOUNDS[i] ?? Infinity) <= most ? sum + count : sum), 0);
  }
}

/** The milliseconds within which `share` of those between two copies of `counts` ended. Null if there were none. */
export function quantileMs(before: Float64Array, after: Float64Array, share: number): number | null {
  const counts = after.map((count, i) => count - (before[i] as number));
  let rank = share * counts.reduce((sum, count) => sum + count, 0);
  for (const [i, count] of counts.entries()) {
    if (count > 0 && rank <= count) {
      const low = BOUNDS[i - 1] ?? 0;
      return (low + ((BOUNDS[i] ?? low) - low) * (rank / count)) / 1000;
    }
    rank -= count;
  }
  return null;
}
