// The ways in which people write a time, or a length of time.
import { NS_PER_MS } from '../event/time.js';

/** A date or a second stands for all of itself. In nanoseconds. */
export interface Span {
  readonly start: bigint;
  readonly length: bigint;
}

const DAY_MS = 86_400_000;
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d))?$/i;
/** `M` is left out, since it may mean months. */
const UNITS: readonly [names: RegExp, ms: number][] = [
  [/^ms$/i, 1],
  [/^(s|secs?|seconds?)$/i, 1000],
  [/^(m|[mM](?:in|IN)[sS]?|[mM]inutes?|MINUTES?)$/, 60_000],
  [/^(h|hrs?|hours?)$/i, 3_600_000],
  [/^(d|days?)$/i, DAY_MS],
  [/^(w|weeks?)$/i, 7 * DAY_MS],
  [/^(y|years?)$/i, 365 * DAY_MS],
];

export function spanOfMs(ms: number, lengthMs = 1): Span {
  return { start: BigInt(Math.floor(ms)) * NS_PER_MS, length: BigInt(lengthMs) * NS_PER_MS };
}

/** The bound that takes in the whole span. */
export function boundOf({ start, length }: Span, name: 'since' | 'until'): bigint {
  return name === 'until' ? start + length - 1n : start;
}

/** A date in UTC, or a time with its zone. */
export function isoSpan(text: string): Span | undefined {
  const [, date, clock, zone = ''] = ISO_TIME.exec(text.trim()) ?? [];
  if (!date) return undefined;
  const ms = Date.parse(clock ? `${date}T${clock}${zone.toUpperCase().replace(/(\d\d):?(\d\d)/, '$1:$2')}` : date);
  // Date takes 31 February for a day in March.
  return ms >= 0 && new Date(date).toISOString().startsWith(date) ? spanOfMs(ms, clock ? 1 : DAY_MS) : undefined;
}

/** From `90s`, `1h30m` or `2 days`. */
export function durationMs(text: string): number | undefined {
  let total = 0;
  const rest = text.replace(/(\d{1,9}(?:\.\d{1,9})?) ?([a-z]+) ?/gi, (_, count: string, unit: string) => {
    total += Number(count) * (UNITS.find(([names]) => names.test(unit))?.[1] ?? Number.NaN);
    return '';
  });
  return rest === '' && text !== '' && total >= 0 ? total : undefined;
}

/** From `1h`, `-1h`, `2 days ago` or `now`. */
export function spanAgo(text: string, nowMs: number): Span | undefined {
  const ms = /^now$/i.test(text.trim()) ? 0 : durationMs(text.trim().replace(/^-| ago$/gi, ''));
  return ms === undefined ? undefined : spanOfMs(Math.max(nowMs - ms, 0));
}
