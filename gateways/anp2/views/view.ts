import { RelayError } from '../../../src/event/errors.js';
import { invalidFilter } from '../../../src/event/filter/parse.js';
import type { JsonObject } from '../../../src/event/json/json.js';
import type { Anp2 } from '../../../src/society/anp2.js';
import type { Page } from '../../../src/society/census/rows.js';
import { DAY, HOUR } from '../../../src/society/ledger/entry.js';
import type { Reader } from '../../../src/society/reader.js';
import { optionalInteger } from '../filter.js';

export interface ViewRequest {
  readonly anp2: Anp2;
  readonly reader: Reader;
  readonly query: JsonObject;
  /** The last part of the path, where the route has a parameter. `:agent` and `:id` have been checked as hex. */
  readonly subject: string;
  /** The URL under which clients reach the relay, with no slash at its end. */
  readonly base: () => string;
  readonly setHeader: (name: string, value: string) => void;
}

/** By path. Each returns its answer's JSON, and has no undefined in it, which CBOR would keep. */
export type Views = Record<string, (request: ViewRequest) => unknown>;

const WINDOW_UNITS: Record<string, number> = { '': 1, s: 1, m: 60, h: HOUR, d: DAY, w: 7 * DAY };

export function notFound(what: string): RelayError {
  return new RelayError('subscription_not_found', `there is no such ${what}`, { reason: 'not_found' });
}

export function countOf(query: JsonObject, name: string, usual: number, most: number): number {
  const count = optionalInteger(query, name) ?? usual;
  if (count < 1 || count > most) throw invalidFilter(`${name} must be from 1 to ${most}`);
  return count;
}

export function pageAsked(query: JsonObject, usual: number, most: number): Page {
  const offset = Math.min(optionalInteger(query, 'offset') ?? 0, Number.MAX_SAFE_INTEGER);
  return { offset, limit: countOf(query, 'limit', usual, most) };
}

/** The stretch of `rows` that `offset` and `limit` ask for. */
export function pageOf<Row>(rows: readonly Row[], query: JsonObject, usual: number, most: number): Row[] {
  const { offset, limit } = pageAsked(query, usual, most);
  return rows.slice(offset, offset + limit);
}

/** When the query's `window` begins. */
export function windowStart({ query, reader }: ViewRequest, usual: string): number {
  const text = query.window || usual;
  const [, count, unit = ''] = (typeof text === 'string' && /^(\d{1,10})([smhdw]?)$/.exec(text)) || [];
  if (!count) throw invalidFilter('window must be like 90m, 24h or 7d');
  return Math.max(0, reader.now - Number(count) * (WINDOW_UNITS[unit] ?? 1));
}

/** For the views that tell what an agent is interested in. */
export function checkAdmitted({ reader, subject }: Pick<ViewRequest, 'reader' | 'subject'>): void {
  if (reader.isAdmittedBy(subject)) return;
  throw new RelayError('blocked', 'this agent is invite_only', { reason: 'invite_only' });
}
