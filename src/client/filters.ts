import { quoted } from '../event/errors.js';
import type { Filter } from '../event/filter/filter.js';
import { FILTER_FIELDS, invalidFilter, parseFilters } from '../event/filter/parse.js';
import type { JsonObject } from '../event/json/json.js';
import type { Protocol } from '../event/rules.js';
import { extensionsOf } from '../event/search/search.js';
import { nearestName, suggestion } from '../files/nearest-name.js';
import { BACKWARD_TIMES, impliedProtocols, withKeysInHex } from '../files/typed-filters.js';
import { boundOf, spanAgo } from '../files/typed-times.js';
import { warnOnce } from '../files/warn-once.js';
import { hexOf } from './input/keys.js';
import { spanOf, type Time, wrongTime } from './input/times.js';
import { describe, isRecord } from './input/values.js';

export type EventFilter = {
  readonly protocols?: readonly Protocol[] | undefined;
  readonly ids?: readonly string[] | undefined;
  /** Whole keys or hex prefixes. */
  readonly authors?: readonly string[] | undefined;
  readonly kinds?: readonly number[] | undefined;
  readonly tags?: Readonly<Record<string, readonly string[]>> | undefined;
  /** Nanoseconds, inclusive. */
  readonly since?: bigint | undefined;
  readonly until?: bigint | undefined;
  /** Words that must all be in the content, whatever their case and accents. Quotes keep a phrase together. */
  readonly search?: string | undefined;
  readonly limit?: number | undefined;
};

/** A filter in any of the forms that are taken. A time may also be how long ago, as in `1h`. */
export type LooseFilter = Omit<EventFilter, 'since' | 'until'> & {
  readonly since?: Time | undefined;
  readonly until?: Time | undefined;
};

export type Filters = LooseFilter | readonly LooseFilter[];

const LISTS = ['protocols', 'ids', 'authors', 'pubkey_prefixes', 'kinds'];
const MEANT: ReadonlyMap<string, string> = new Map(
  Object.entries({
    pubkey: 'authors',
    pubkeys: 'authors',
    from: 'since',
    after: 'since',
    to: 'until',
    before: 'until',
  }),
);

/** Throws a RelayError for a filter that a relay would refuse as malformed. */
export function checkedFilters(filters: readonly EventFilter[]): Filter[] {
  return parseFilters(filters, 'query', { defaultLimit: Infinity, maxLimit: Infinity });
}

function asList(value: unknown): unknown[] {
  return Array.isArray(value) ? value : value instanceof Set ? [...value] : [value];
}

function readTags(tags: unknown): unknown {
  const entries = tags instanceof Map ? [...tags] : isRecord(tags) ? Object.entries(tags) : undefined;
  if (!entries && Array.isArray(tags)) return tags;
  if (!entries) throw invalidFilter(`"tags" must be an object of lists, not ${describe(tags)}`);
  const read = entries.map(([key, values]) => {
    if (String(key).startsWith('#')) warnOnce(`a filter's tags are named without "#", so ${quoted(key)} finds none`);
    if (values !== undefined && values !== null) return [key, asList(values)];
    warnOnce(`a filter's tag ${quoted(String(key))} is ${values}, so events with any value or none match`);
    return [key, undefined];
  });
  return Object.fromEntries(read);
}

function readBound(value: unknown, name: 'since' | 'until'): bigint {
  const span = spanOf(value, name) ?? (typeof value === 'string' ? spanAgo(value, Date.now()) : undefined);
  if (!span) throw invalidFilter(wrongTime(`"${name}"`, value).message);
  return boundOf(span, name);
}

/** What is wrong in any other way is left for `checkedFilters`. */
function readField(name: string, value: unknown): unknown {
  if (name === 'since' || name === 'until') return readBound(value, name);
  if (name === 'tags') return readTags(value);
  if (name === 'limit') return value === Infinity ? Number.MAX_SAFE_INTEGER : value;
  if (name === 'protocols') return asList(value).map((item) => (typeof item === 'string' ? item.toLowerCase() : item));
  if (LISTS.includes(name) || name.startsWith('#'))
    return asList(value).map((item) => (typeof item === 'object' ? (hexOf(item) ?? item) : item));
  const [ignored] = name === 'search' && typeof value === 'string' ? extensionsOf(value) : [];
  if (ignored) warnOnce(`a search ignores ${quoted(ignored)} unless that is in double quotes`, 'search');
  if (FILTER_FIELDS.has(name)) return value;
  const meant = MEANT.get(name) ?? nearestName(name, FILTER_FIELDS);
  const help = name.length === 1 ? `; a tag goes in tags, as { ${name}: [value] }` : suggestion(meant);
  throw invalidFilter(`unknown field ${quoted(name)}${help}`);
}

function readFilter(given: unknown): EventFilter {
  if (!isRecord(given)) throw invalidFilter(`must be an object, not ${describe(given)}`);
  const fields: JsonObject = {};
  // The known ones may be inherited, or getters.
  for (const name of new Set([...FILTER_FIELDS, ...Object.keys(given)])) {
    const value = given[name];
    if (value !== undefined && value !== null) fields[name] = readField(name, value);
  }
  const filter: EventFilter = withKeysInHex({ ...impliedProtocols(fields), ...fields });
  if ((filter.since ?? 0n) > (filter.until ?? Infinity)) warnOnce(BACKWARD_TIMES);
  return filter;
}

/** Gives them as the relay takes them. Reading the result again changes nothing. */
export function readFilters(given: unknown): EventFilter[] {
  return (Array.isArray(given) ? given : [given]).map(readFilter);
}
