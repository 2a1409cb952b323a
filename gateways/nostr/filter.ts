import { isHex } from '../../src/event/bytes/bytes.js';
import { authorsOf, type Filter, KEY_HEX_LENGTH } from '../../src/event/filter/filter.js';
import {
  type FilterLimits,
  invalidFilter,
  isCount,
  isString,
  limitField,
  limitOf,
  listField,
  searchField,
} from '../../src/event/filter/parse.js';
import { isObject, type JsonObject } from '../../src/event/json/json.js';
import { secondsToNs } from '../../src/event/time.js';

function keysField(json: JsonObject, name: string): string[] | undefined {
  const isKey = (item: unknown): item is string => isHex(item, KEY_HEX_LENGTH / 2);
  return listField(json, name, isKey, 'strings of 64 lowercase hex characters');
}

function timeField(json: JsonObject, name: 'since' | 'until'): bigint | undefined {
  const value = json[name];
  if (value === undefined || value === null) return undefined;
  // The JSON reader turns a number of 16 digits or more, such as a client's "no bound", into text.
  const seconds = isString(value) && /^\d{16,}$/.test(value) ? Number.MAX_SAFE_INTEGER : value;
  if (!Number.isInteger(seconds)) throw invalidFilter(`"${name}" must be a whole number of seconds`);
  return secondsToNs(Math.max(-1, Math.min(seconds as number, Number.MAX_SAFE_INTEGER)));
}

/** Reads a NIP-01 filter, with NIP-50's `search`. Fields of other NIPs are ignored, as clients expect. */
export function parseNostrFilter(json: unknown, limits: FilterLimits): Filter {
  if (!isObject(json)) throw invalidFilter('must be an object');
  const ids = keysField(json, 'ids');
  const authors = keysField(json, 'authors');
  const kinds = listField(json, 'kinds', isCount, 'integers from 0 up');
  const tags = new Map<string, Set<string>>();
  for (const name of Object.keys(json)) {
    const values = name.startsWith('#') ? listField(json, name, isString, 'strings') : undefined;
    if (values) tags.set(name.slice(1), new Set(values));
  }
  return {
    protocols: ['nostr'],
    ids: ids && new Set(ids),
    ...(authors && authorsOf(authors)),
    kinds: kinds && new Set(kinds),
    tags: tags.size > 0 ? tags : undefined,
    since: timeField(json, 'since'),
    until: timeField(json, 'until'),
    search: searchField(json),
    limit: limitOf(json, ids, limits),
    // Nostr pages by `until`, which cannot name a place within a second.
    stretchesTo: limitField(json) === undefined ? limits.maxLimit : undefined,
  };
}
