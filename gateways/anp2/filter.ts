// One reader for a query string's filter (§5.2) and a WebSocket's (§5.3).
import { isHex } from '../../src/event/bytes/bytes.js';
import { authorsOf, type Filter } from '../../src/event/filter/filter.js';
import { invalidFilter, isString } from '../../src/event/filter/parse.js';
import type { JsonObject } from '../../src/event/json/json.js';
import type { EventRecord } from '../../src/event/record.js';
import { secondsToNs } from '../../src/event/time.js';
import { ALL_BRANCHES } from '../../src/society/government/branches.js';
import type { Lens } from '../../src/society/government/visibility.js';
import { KIND } from '../../src/society/kinds.js';
import { BRANCH_ID } from '../../src/society/ledger/placement.js';

const TAG_KEYS = ['e', 'p', 't', 'cap', 'cap_wanted', 's'];
const MAX_BRANCHES = 100;
const MAX_LIMIT = 1000;

/** A value, a list, or text with commas. Empty text, as a form sends for a blank field, is no value. */
function itemsOf(...values: unknown[]): unknown[] | undefined {
  const given = values.filter((value) => value !== undefined && value !== null && value !== '');
  if (given.length === 0) return undefined;
  return given
    .flat()
    .flatMap((item) => (typeof item === 'string' ? item.split(',').map((part) => part.trim()) : [item]));
}

function integerOf(value: unknown, name: string): number {
  const number = typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value;
  if (!Number.isInteger(number) || (number as number) < 0)
    throw invalidFilter(`${name} must be a whole number from 0 up`);
  return number as number;
}

export function optionalInteger(json: JsonObject, name: string): number | undefined {
  return itemsOf(json[name]) && integerOf(json[name], name);
}

/** One value, in which a comma is just that. */
export function optionalText(json: JsonObject, name: string): string | undefined {
  const value = json[name] ?? '';
  if (!isString(value)) throw invalidFilter(`${name} must be one text`);
  return value || undefined;
}

export function optionalNumber(json: JsonObject, name: string): number | undefined {
  const text = optionalText(json, name)?.trim();
  if (text && !Number.isFinite(Number(text))) throw invalidFilter(`${name} must be a number`);
  return text ? Number(text) : undefined;
}

export function hexKey(value: unknown, name: string): string {
  const key = typeof value === 'string' ? value.toLowerCase() : value;
  if (!isHex(key, 32)) throw invalidFilter(`${name} must be 64 hex characters`);
  return key;
}

export function switchOf(json: JsonObject, name: string): boolean {
  const given = json[name] || false;
  const word = typeof given === 'object' ? '' : String(given).toLowerCase();
  if (!['true', '1', 'false', '0'].includes(word)) throw invalidFilter(`${name} must be true or false`);
  return word === 'true' || word === '1';
}

/** A topic may itself hold a comma, so the whole text is wanted as well as its parts. */
export function textsOf(json: JsonObject, name: string): Set<string> | undefined {
  const parts = itemsOf(json[name]);
  const values = parts && [...parts, json[name]].flat();
  if (values && !values.every(isString)) throw invalidFilter(`${name} must be text`);
  return values && new Set(values);
}

function branchOf(name: unknown): string {
  if (isString(name) && (name === ALL_BRANCHES || BRANCH_ID.test(name))) return name;
  throw invalidFilter('each branch must be main, all, or pre-rollback- or b- and 8 to 16 hex characters');
}

/** `agent` is who the reader has proved to be. */
export function parseLens(json: JsonObject, agent: string | undefined): Lens {
  const branches = itemsOf(json.branch)?.map(branchOf);
  if (branches && branches.length > MAX_BRANCHES)
    throw invalidFilter(`at most ${MAX_BRANCHES} branches may be asked for`);
  return {
    asOf: optionalInteger(json, 'as_of') ?? Infinity,
    includeRevoked: switchOf(json, 'include_revoked'),
    includeHidden: switchOf(json, 'include_hidden'),
    branches,
    agent,
  };
}

type Accept = (event: EventRecord) => boolean;

/** Beats would drown a feed, so it has them only if its filter names their kind. */
export function withoutBeats({ kinds }: Filter, accept: Accept): Accept {
  return kinds ? accept : (event) => event.kind !== KIND.beat && accept(event);
}

export function parseAnp2Filter(json: JsonObject, defaultLimit: number): Filter {
  const limit = optionalInteger(json, 'limit');
  if (limit === 0 || (limit ?? 0) > MAX_LIMIT) throw invalidFilter(`limit must be from 1 to ${MAX_LIMIT}`);
  const kinds = itemsOf(json.kinds, json.kind)?.map((kind) => integerOf(kind, 'each kind'));
  const authors = itemsOf(json.authors)?.map((author) => hexKey(author, 'each author'));
  const tags = new Map<string, Set<string>>();
  for (const key of TAG_KEYS) {
    const values = textsOf(json, key);
    if (values) tags.set(key, values);
  }
  const since = optionalInteger(json, 'since');
  const until = Math.min(optionalInteger(json, 'until') ?? Infinity, optionalInteger(json, 'as_of') ?? Infinity);
  return {
    protocols: ['anp2'],
    ...(authors && authorsOf(authors)),
    kinds: kinds && new Set(kinds),
    tags: tags.size > 0 ? tags : undefined,
    since: since === undefined ? undefined : secondsToNs(since),
    until: until === Infinity ? undefined : secondsToNs(until),
    limit: limit ?? defaultLimit,
  };
}
