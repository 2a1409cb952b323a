import { isHex } from '../bytes/bytes.js';
import { quoted, RelayError } from '../errors.js';
import { isObject, type JsonObject } from '../json/json.js';
import { isProtocol, PROTOCOLS, type Protocol } from '../rules.js';
import { parseSearch, type Search } from '../search/search.js';
import { parseUint64 } from '../time.js';
import { authorsOf, type Filter, KEY_HEX_LENGTH } from './filter.js';

export interface FilterLimits {
  /** The `limit` of a filter that wants stored events and names none. */
  readonly defaultLimit: number;
  /** A larger `limit` is lowered to this. */
  readonly maxLimit: number;
}

/** A subscription's filter gets stored events only if it asks for them; a query's always does. */
export type FilterUse = 'subscription' | 'query';

export const FILTER_FIELDS: ReadonlySet<string> = new Set([
  'ids',
  'authors',
  'pubkey_prefixes',
  'kinds',
  'tags',
  'since',
  'until',
  'limit',
  'protocols',
  'search',
]);

export function invalidFilter(message: string): RelayError {
  return new RelayError('invalid_message', `filter: ${message}`);
}

/** Reads the native protocol's filters: one object, or a list of them. */
export function parseFilters(json: unknown, use: FilterUse, limits: FilterLimits): Filter[] {
  if (isObject(json)) return [parseFilter(json, use, limits)];
  if (!Array.isArray(json)) throw new RelayError('invalid_message', 'filters must be an object or a list of objects');
  return json.map((item) => parseFilter(item, use, limits));
}

function parseFilter(json: unknown, use: FilterUse, limits: FilterLimits): Filter {
  if (!isObject(json)) throw invalidFilter('must be an object');
  for (const [name, value] of Object.entries(json)) {
    // Ignoring a misspelt field would quietly widen the filter.
    if (value !== null && value !== undefined && !FILTER_FIELDS.has(name) && !name.startsWith('#')) {
      throw invalidFilter(`unknown field ${quoted(name)}`);
    }
  }
  const ids = hexList(json, 'ids', KEY_HEX_LENGTH);
  const keys = hexList(json, 'authors', 1);
  const prefixes = hexList(json, 'pubkey_prefixes', 1);
  const kinds = listField(json, 'kinds', isCount, 'integers from 0 up');
  const since = timeField(json, 'since');
  const until = timeField(json, 'until');
  const wantsHistory = use === 'query' || ids !== undefined || since !== undefined || until !== undefined;
  return {
    protocols: readProtocols(json),
    ids: ids && new Set(ids),
    ...((keys || prefixes) && authorsOf([...(keys ?? []), ...(prefixes ?? [])])),
    kinds: kinds && new Set(kinds),
    tags: readTags(json),
    since,
    until,
    search: searchField(json),
    limit: limitOf(json, ids, wantsHistory ? limits : { ...limits, defaultLimit: 0 }),
  };
}

export function isCount(value: unknown): value is number {
  return Number.isInteger(value) && (value as number) >= 0;
}

export function isString(value: unknown): value is string {
  return typeof value === 'string';
}

/** Reads an optional list. As for every field of a filter, null means absent. */
export function listField<Item>(
  json: JsonObject,
  name: string,
  isItem: (item: unknown) => item is Item,
  expected: string,
): Item[] | undefined {
  const list = json[name];
  if (list === undefined || list === null) return undefined;
  if (!Array.isArray(list) || !list.every(isItem)) throw invalidFilter(`${quoted(name)} must be a list of ${expected}`);
  return list;
}

/** Whoever names ids and no limit wants them all. A negative default stands for no limit stated, and is kept. */
export function limitOf(json: JsonObject, ids: readonly string[] | undefined, limits: FilterLimits): number {
  const [stated, { defaultLimit, maxLimit }] = [limitField(json), limits];
  if (stated === undefined && ids && defaultLimit >= 0 && ids.length > defaultLimit) return ids.length;
  return Math.min(stated ?? defaultLimit, maxLimit);
}

export function limitField({ limit }: JsonObject): number | undefined {
  if (limit === undefined || limit === null) return undefined;
  if (!isCount(limit)) throw invalidFilter('"limit" must be an integer from 0 up');
  return limit;
}

export function searchField({ search }: JsonObject): Search | undefined {
  if (search === undefined || search === null) return undefined;
  if (!isString(search)) throw invalidFilter('"search" must be a string');
  return parseSearch(search);
}

function hexList(json: JsonObject, name: string, minLength: number): string[] | undefined {
  const fits = (item: unknown): item is string =>
    isString(item) && item.length >= minLength && item.length <= KEY_HEX_LENGTH && isHex(item.toLowerCase());
  const lengths = minLength === KEY_HEX_LENGTH ? `${KEY_HEX_LENGTH}` : `${minLength} to ${KEY_HEX_LENGTH}`;
  return listField(json, name, fits, `strings of ${lengths} hex characters`)?.map((item) => item.toLowerCase());
}

function timeField(json: JsonObject, name: 'since' | 'until'): bigint | undefined {
  if (json[name] === undefined || json[name] === null) return undefined;
  const time = parseUint64(json[name]);
  if (time === undefined) throw invalidFilter(`"${name}" must be a whole number of nanoseconds below 2^64`);
  return time;
}

function readProtocols(json: JsonObject): Protocol[] {
  return [...new Set(listField(json, 'protocols', isProtocol, PROTOCOLS.join(', ')) ?? (['aether'] as const))];
}

/** Reads `"#t":[…]`, `"tags":{"t":[…]}` and `"tags":[["t",…]]`. Values given for one key in several ways add up. */
function readTags(json: JsonObject): Map<string, Set<string>> | undefined {
  const tags = new Map<string, Set<string>>();
  const add = (key: string, values: readonly string[] | undefined): void => {
    if (!values) return;
    const wanted = tags.get(key) ?? new Set();
    for (const value of values) wanted.add(value);
    tags.set(key, wanted);
  };
  for (const name of Object.keys(json)) {
    if (name.startsWith('#')) add(name.slice(1), listField(json, name, isString, 'strings'));
  }
  if (isObject(json.tags)) {
    for (const key of Object.keys(json.tags)) add(key, listField(json.tags, key, isString, 'strings'));
  } else {
    const isTag = (tag: unknown): tag is [string, ...string[]] =>
      Array.isArray(tag) && tag.length > 0 && tag.every(isString);
    const pairs = listField(json, 'tags', isTag, '[key, value, …] lists, or an object of lists');
    for (const [key, ...values] of pairs ?? []) add(key, values);
  }
  return tags.size > 0 ? tags : undefined;
}
