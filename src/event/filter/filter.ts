import type { EventRecord } from '../record.js';
import type { Protocol } from '../rules.js';
import { matchesSearch, type Search } from '../search/search.js';

/** AND across fields and tag keys, OR within a set. An absent field allows anything and an empty set nothing. */
export interface Filter {
  readonly protocols: readonly Protocol[];
  readonly ids?: ReadonlySet<string> | undefined;
  /** Whole keys and hex prefixes alike. */
  readonly authors?: ReadonlySet<string> | undefined;
  /** The lengths of the prefixes in `authors`, which `authorsOf` works out. */
  readonly prefixLengths?: readonly number[] | undefined;
  readonly kinds?: ReadonlySet<number> | undefined;
  readonly tags?: ReadonlyMap<string, ReadonlySet<string>> | undefined;
  /** Nanoseconds, inclusive. */
  readonly since?: bigint | undefined;
  readonly until?: bigint | undefined;
  readonly search?: Search | undefined;
  /** How many stored events are wanted; 0 asks for live events only. */
  readonly limit: number;
  /** A history goes past `limit`, up to this many, rather than end among events of one time. */
  readonly stretchesTo?: number | undefined;
}

export const KEY_HEX_LENGTH = 64;

export function authorsOf(keysOrPrefixes: Iterable<string>): Pick<Filter, 'authors' | 'prefixLengths'> {
  const authors = new Set(keysOrPrefixes);
  const lengths = new Set<number>();
  for (const { length } of authors) if (length < KEY_HEX_LENGTH) lengths.add(length);
  return { authors, prefixLengths: lengths.size > 0 ? [...lengths] : undefined };
}

export function tagged(key: string, values: Iterable<string>): Filter['tags'] {
  return new Map([[key, new Set(values)]]);
}

/** The one matcher, for stored events, live events and counts. */
export function matches(filter: Filter, event: EventRecord): boolean {
  if (!filter.protocols.includes(event.protocol)) return false;
  if (filter.kinds && !filter.kinds.has(event.kind)) return false;
  if (filter.since !== undefined && event.createdAt < filter.since) return false;
  if (filter.until !== undefined && event.createdAt > filter.until) return false;
  if (filter.ids && !filter.ids.has(event.id)) return false;
  if (filter.authors && !hasAuthor(filter.authors, filter.prefixLengths, event.pubkey)) return false;
  if (filter.tags) for (const [key, wanted] of filter.tags) if (!hasTag(event, key, wanted)) return false;
  return !filter.search || matchesSearch(filter.search, event);
}

export function matchesAny(filters: readonly Filter[], event: EventRecord): boolean {
  return filters.some((filter) => matches(filter, event));
}

/** Calls `visit` with each tag value that a filter can match. */
export function forEachTagValue(event: EventRecord, visit: (key: string, value: string) => void): void {
  const { matchesEveryTagValue } = event.rules;
  for (const tag of event.tags) {
    const end = matchesEveryTagValue ? tag.length : Math.min(tag.length, 2);
    for (let i = 1; i < end; i++) visit(tag[0] as string, tag[i] as string);
  }
}

function hasAuthor(authors: ReadonlySet<string>, prefixLengths: readonly number[] | undefined, key: string): boolean {
  return authors.has(key) || (prefixLengths?.some((length) => authors.has(key.slice(0, length))) ?? false);
}

function hasTag(event: EventRecord, key: string, wanted: ReadonlySet<string>): boolean {
  const { matchesEveryTagValue } = event.rules;
  for (const tag of event.tags) {
    if (tag[0] !== key) continue;
    const end = matchesEveryTagValue ? tag.length : Math.min(tag.length, 2);
    for (let i = 1; i < end; i++) if (wanted.has(tag[i] as string)) return true;
  }
  return false;
}
