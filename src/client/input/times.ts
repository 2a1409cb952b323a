import { NS_PER_SECOND, parseUint64 } from '../../event/time.js';
import { isoSpan, type Span, spanOfMs } from '../../files/typed-times.js';
import { warnOnce } from '../../files/warn-once.js';
import { classOf, wrong } from './values.js';

/** Nanoseconds as a bigint, a Date, an ISO time, or Unix time as a number, whose size tells its unit. */
export type Time = bigint | Date | number | string;

/** The years 2001 to 2286 in each unit. As nanoseconds, all of these fall in the first four months of 1970. */
const UNITS = [
  { name: 'seconds', from: 1e9, ns: NS_PER_SECOND },
  { name: 'milliseconds', from: 1e12, ns: 1_000_000n },
  { name: 'microseconds', from: 1e15, ns: 1000n },
] as const;
const NANOSECONDS_FROM = 10n ** 16n;

export function unitOf(count: number): (typeof UNITS)[number] | undefined {
  return UNITS.find(({ from }) => count >= from && count < 10 * from);
}

export function isNanoseconds(value: unknown): boolean {
  return typeof value === 'bigint' && value >= NANOSECONDS_FROM;
}

/** A bigint is always nanoseconds, as a program that counts its own time from 0 relies on. */
function exactly(ns: bigint, name: string): Span {
  const unit = !isNanoseconds(ns) && ns % NS_PER_SECOND !== 0n ? unitOf(Number(ns)) : undefined;
  if (unit) warnOnce(`${name} looks like ${unit.name}, but a bigint counts nanoseconds, so it is in 1970; pass a Date`);
  return { start: ns, length: 1n };
}

/** Undefined for what is no time. */
export function spanOf(value: unknown, name: string): Span | undefined {
  if (typeof value === 'bigint') return exactly(value, name);
  if (classOf(value) === 'Date') return Number(value) >= 0 ? spanOfMs(Number(value)) : undefined;
  if (typeof value !== 'number' && typeof value !== 'string') return undefined;
  const [count, whole] = [Number(value), parseUint64(value)];
  const unit = unitOf(count);
  if (whole && !unit && !isNanoseconds(whole))
    warnOnce(`${name} is no Unix time of this century, and is read as nanoseconds into 1970; pass a Date`);
  if (whole !== undefined) return { start: whole * (unit?.ns ?? 1n), length: unit?.ns ?? 1n };
  if (unit) return spanOfMs(Math.round((count * Number(unit.ns)) / 1e6));
  return typeof value === 'string' ? isoSpan(value) : undefined;
}

export function wrongTime(name: string, value: unknown): TypeError {
  const expected = 'a valid Date from 1970 on, an ISO time with its zone, or a Unix time';
  return ['Date', 'String', 'Number'].includes(classOf(value))
    ? new TypeError(`${name} must be ${expected}`)
    : wrong(name, expected, value);
}

/** In nanoseconds. */
export function instant(value: unknown, name: string): bigint {
  const span = spanOf(value, name);
  if (!span) throw wrongTime(name, value);
  return span.start;
}
