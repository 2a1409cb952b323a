// Where in each relay's log a pool's subscription begins.
import { START_CURSOR } from '../history.js';
import { isRecord, wrong } from '../input/values.js';

/** By URL, or one for every relay. */
export type Cursors = Readonly<Record<string, string>> | string;

export interface Start {
  /** To be tried in turn. A relay refuses a cursor that is not from its own store, so none can be misread. */
  readonly cursors: readonly string[];
  /** Whether the first was saved under this relay's URL. */
  readonly isOwn: boolean;
}

/** Whether some store may have given it out. */
export function isWellFormed(cursor: string): boolean {
  return /^[0-9a-f]+-\d+$/.test(cursor);
}

function readCursor(value: unknown, name: string): string {
  if (value === 0) return START_CURSOR;
  if (typeof value === 'string') return value.trim();
  throw wrong(name, "a cursor that a subscription gave, or '0'; a time goes in the filter's since", value);
}

export function readCursors(value: unknown, name: string): Cursors {
  const entries = value instanceof Map ? [...value] : isRecord(value) ? Object.entries(value) : undefined;
  if (!entries) return readCursor(value, name);
  const saved = entries.filter(([, cursor]) => cursor !== undefined && cursor !== null);
  return Object.fromEntries(saved.map(([url, cursor]) => [url, readCursor(cursor, `each of ${name}`)]));
}

/** Those saved under a URL that the pool does not have, which may be another spelling of one that it has. */
export function strayCursors(after: Cursors | undefined, urls: readonly string[]): Record<string, string> {
  const entries = typeof after === 'object' ? Object.entries(after) : [];
  return Object.fromEntries(entries.filter(([url, cursor]) => !urls.includes(url) && cursor !== START_CURSOR));
}

export function startOf(after: Cursors | undefined, url: string, strays: Readonly<Record<string, string>>): Start {
  if (typeof after !== 'object') return { cursors: after === undefined ? [] : [after], isOwn: true };
  const own = Object.hasOwn(after, url) ? [after[url] as string] : [];
  const cursors = [...own, ...Object.values(strays)];
  return cursors.length > 0 ? { cursors, isOwn: own.length > 0 } : { cursors: [START_CURSOR], isOwn: true };
}
