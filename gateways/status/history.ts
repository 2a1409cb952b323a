// The recent past for the console's charts. It is in memory, and ends with the process.
import type { Timing } from '../../src/relay/stats.js';
import type { Levels, Point, Range } from './answers.js';
import { quantileMs } from './latencies.js';

export const SAMPLE_MS = 2000;

/** Of how many samples each range makes a point, and how many points it keeps. */
export const RANGES: Readonly<Record<Range, { readonly samples: number; readonly points: number }>> = {
  '5m': { samples: 1, points: 150 },
  '1h': { samples: 10, points: 180 },
  '24h': { samples: 240, points: 180 },
};

/** Counts since the start, and levels as they are now. */
export interface Sample {
  /** By the calendar, and by a clock that is never set. */
  readonly at: number;
  readonly uptimeMs: number;
  readonly accepted: number;
  readonly deliveries: number;
  readonly refusals: ReadonlyMap<string, number>;
  readonly cpuMs: number;
  readonly latencies: Readonly<Record<Timing, Float64Array>>;
  readonly levels: Levels;
}

const rounded = (value: number): number => Number(value.toPrecision(4));

/** A point shows the worst of its samples, so that a short peak is still there in a long range. */
function worstOf(earlier: Levels, later: Levels): Levels {
  const entries = (Object.keys(later) as (keyof Levels)[]).map((name) => {
    const known = [earlier[name], later[name]].filter((value) => value !== null);
    return [name, known.length === 0 ? null : Math[name === 'free_bytes' ? 'min' : 'max'](...known)];
  });
  return Object.fromEntries(entries);
}

function pointBetween(from: Sample, to: Sample, levels: Levels): Point {
  const ms = Math.max(1, to.uptimeMs - from.uptimeMs);
  const quantile = (timing: Timing, share: number): number | null => {
    const value = quantileMs(from.latencies[timing], to.latencies[timing], share);
    return value && rounded(value);
  };
  const refusals = [...to.refusals].map(([code, count]) => [code, count - (from.refusals.get(code) ?? 0)] as const);
  return {
    at: to.at,
    ms: Math.round(ms),
    accepted: to.accepted - from.accepted,
    deliveries: to.deliveries - from.deliveries,
    refusals: Object.fromEntries(refusals.filter(([, count]) => count > 0)),
    cpu_percent: rounded((100 * (to.cpuMs - from.cpuMs)) / ms),
    publish_p50_ms: quantile('publish', 0.5),
    publish_p99_ms: quantile('publish', 0.99),
    commit_p99_ms: quantile('commit', 0.99),
    query_p99_ms: quantile('query', 0.99),
    ...levels,
  };
}

export class History {
  readonly #points: Point[] = [];
  /** Where the last whole point ended. */
  #from: Sample;
  #unfinished: { readonly to: Sample; readonly levels: Levels; readonly samples: number } | undefined;

  constructor(
    private readonly range: Range,
    first: Sample,
  ) {
    this.#from = first;
  }

  add(to: Sample): void {
    const [before, { samples, points }] = [this.#unfinished, RANGES[this.range]];
    const levels = before ? worstOf(before.levels, to.levels) : to.levels;
    this.#unfinished = { to, levels, samples: (before?.samples ?? 0) + 1 };
    if (this.#unfinished.samples < samples) return;
    if (this.#points.push(pointBetween(this.#from, to, levels)) > points) this.#points.shift();
    this.#from = to;
    this.#unfinished = undefined;
  }

  /** Oldest first. The last may cover less time than the others. */
  get points(): Point[] {
    const last = this.#unfinished;
    return last ? [...this.#points, pointBetween(this.#from, last.to, last.levels)] : [...this.#points];
  }
}
