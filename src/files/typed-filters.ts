// A filter as a person writes it, in a file or on the command line.
import { isObject, type JsonObject } from '../event/json/json.js';
import { PROTOCOLS } from '../event/rules.js';
import { parseSearch } from '../event/search/search.js';
import { NS_PER_SECOND, parseUint64 } from '../event/time.js';
import { hexOfTyped, isNostrForm } from './typed-keys.js';
import { boundOf, isoSpan, spanAgo } from './typed-times.js';

/** As a count of seconds, this is the year 5138; as one of nanoseconds, the first two minutes of 1970. */
const SECONDS_BELOW = 10n ** 11n;
/** Below this, a number is more likely a year or a date without its dashes. */
const SECONDS_FROM = 10n ** 8n;
const NANOSECONDS_FROM = 10n ** 17n;

/** Other units are refused, since a wrong guess could delete everything. With `nowMs`, it may be how long ago. */
function timeOf(value: unknown, name: 'since' | 'until', nowMs: number | undefined): bigint | undefined {
  if (value === undefined || value === null) return undefined;
  const number = parseUint64(value);
  const inSeconds = number === 0n || (number !== undefined && number >= SECONDS_FROM && number < SECONDS_BELOW);
  if (inSeconds) return boundOf({ start: number * NS_PER_SECOND, length: NS_PER_SECOND }, name);
  if (number !== undefined && number >= NANOSECONDS_FROM) return number;
  const text = typeof value === 'string' ? value : '';
  const span = isoSpan(text) ?? (nowMs === undefined ? undefined : spanAgo(text, nowMs));
  if (span) return boundOf(span, name);
  const forms = `${nowMs === undefined ? '' : '90m, 1h, 7d, '}2026-01-31 or 2026-01-31T12:00Z`;
  const hint = /^\d{13}$/.test(String(value))
    ? '; for milliseconds, leave off the last three digits'
    : /\d:\d\d$/.test(text)
      ? '; a time of day needs its date and its zone, such as Z or +02:00'
      : '';
  throw new Error(`${name} must be like ${forms}, or Unix seconds or nanoseconds${hint}`);
}

/** A relay takes a search of no words, but a person who wrote one would get everything, or nothing, without knowing why. */
function searchOf(value: unknown): unknown {
  if (typeof value !== 'string' || parseSearch(value)?.tokens.length) return value;
  throw new Error('search has no word to look for; key:value is ignored unless it is in double quotes');
}

export const BACKWARD_TIMES = "a filter's since is later than its until, so it matches nothing";

/** The tags that hold keys or ids, which events have in lower-case hex. */
const HEX_TAGS = ['p', 'e'];

function inHex(list: unknown, isTag: boolean): unknown {
  // A tag's value is any text, so it is also kept as it was typed.
  const forms = (item: unknown): unknown[] => {
    const hex = typeof item === 'string' ? hexOfTyped(item) : undefined;
    if (hex === undefined || hex === item) return [item];
    return !isTag ? [hex] : (list as unknown[]).includes(hex) ? [item] : [hex, item];
  };
  return Array.isArray(list) ? list.flatMap(forms) : list;
}

function mapFields(fields: JsonObject, read: (name: string, value: unknown) => unknown): JsonObject {
  return Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, read(name, value)]));
}

export function withKeysInHex(filter: JsonObject): JsonObject {
  const tag = (key: string, values: unknown): unknown => (HEX_TAGS.includes(key) ? inHex(values, true) : values);
  return mapFields(filter, (name, value) => {
    if (name === 'ids' || name === 'authors') return inHex(value, false);
    if (name === 'tags' && isObject(value)) return mapFields(value, tag);
    return name.startsWith('#') ? tag(name.slice(1), value) : value;
  });
}

/** Whoever names an npub or a note is after Nostr's events, which the default leaves out. */
export function impliedProtocols({ ids, authors }: JsonObject): JsonObject {
  return [ids, authors].some((list) => Array.isArray(list) && list.some(isNostrForm)) ? { protocols: PROTOCOLS } : {};
}

/** Gives times in nanoseconds, and keys in hex. What is wrong in any other way is left for `parseFilters`. */
export function readTypedFilter(filter: JsonObject, nowMs?: number): JsonObject {
  return mapFields(withKeysInHex(filter), (name, value) => {
    if (name === 'since' || name === 'until') return timeOf(value, name, nowMs);
    return name === 'search' ? searchOf(value) : value;
  });
}
