// A filter as a person writes it, in a file or on the command line.
import type { JsonObject } from '../event/json/json.js';
import { parseSearch } from '../event/search/search.js';
import { NS_PER_MS, NS_PER_SECOND, parseUint64 } from '../event/time.js';
import { hexOfTyped } from './typed-keys.js';

/** As a count of seconds, this is the year 5138; as one of nanoseconds, the first two minutes of 1970. */
const SECONDS_BELOW = 10n ** 11n;
/** Below this, a number is more likely a year or a date without its dashes. */
const SECONDS_FROM = 10n ** 8n;
const NANOSECONDS_FROM = 10n ** 17n;
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/;
const DAY_MS = 86_400_000;

/** A date or a second stands for all of itself. Other units are refused, since a wrong guess could select everything. */
function timeOf(value: unknown, name: 'since' | 'until'): bigint | undefined {
  if (value === undefined || value === null) return undefined;
  const through = (start: bigint, length: bigint): bigint => (name === 'until' ? start + length - 1n : start);
  const number = parseUint64(value);
  const inSeconds = number === 0n || (number !== undefined && number >= SECONDS_FROM && number < SECONDS_BELOW);
  if (inSeconds) return through(number * NS_PER_SECOND, NS_PER_SECOND);
  if (number !== undefined && number >= NANOSECONDS_FROM) return number;
  const text = typeof value === 'string' ? value : '';
  const [, date = '', clock] = ISO_TIME.exec(text) ?? [];
  const ms = Date.parse(text);
  if (ms >= 0 && date && new Date(date).toISOString().startsWith(date)) {
    return through(BigInt(ms) * NS_PER_MS, BigInt(clock ? 1 : DAY_MS) * NS_PER_MS);
  }
  throw new Error(`${name} must be like 2026-01-31 or 2026-01-31T12:00Z, or Unix seconds or nanoseconds`);
}

/** A relay takes a search of no words, but a person who wrote one would get everything, or nothing, without knowing why. */
function searchOf(value: unknown): unknown {
  if (typeof value !== 'string' || parseSearch(value)?.phrases.length) return value;
  throw new Error('search has no word to look for; key:value is ignored unless it is in double quotes');
}

/** The fields that hold keys or ids, which events have in lower-case hex. */
const HEX_FIELDS = ['ids', 'authors', '#p', '#e'];

/** Gives times in nanoseconds, and keys in hex. What is wrong in any other way is left for `parseFilters`. */
export function readTypedFilter(filter: JsonObject): JsonObject {
  const read = Object.entries(filter).map(([name, value]) => {
    if (name === 'since' || name === 'until') return [name, timeOf(value, name)];
    if (name === 'search') return [name, searchOf(value)];
    if (!HEX_FIELDS.includes(name) || !Array.isArray(value)) return [name, value];
    // A tag's value is any text, so it is also kept as it was typed.
    const forms = (item: unknown): unknown[] => {
      const hex = typeof item === 'string' ? hexOfTyped(item) : undefined;
      return hex === undefined || hex === item ? [item] : name.startsWith('#') ? [hex, item] : [hex];
    };
    return [name, value.flatMap(forms)];
  });
  return Object.fromEntries(read);
}
