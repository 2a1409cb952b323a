import { type Filter, KEY_HEX_LENGTH } from '../../src/event/filter/filter.js';
import { rulesOf } from '../../src/event/record.js';
import type { Protocol } from '../../src/event/rules.js';
import type { Snapshot } from './tables.js';
import { AUTHOR_HEX_LENGTH, type Terms } from './terms.js';

/** Past this many seeks, a wider index and the matcher are cheaper. */
const MAX_SEEKS = 4096;
/** What looking for the authors of one prefix costs, in seeks. */
const PREFIX_SEEKS = 16;

/** Terms that between them hold every match of the filter. */
export async function planTerms(snapshot: Snapshot, terms: Terms, filter: Filter): Promise<number[]> {
  const { ids, authors, kinds, tags } = filter;
  if ([ids, authors, kinds, ...(tags?.values() ?? [])].some((values) => values?.size === 0)) return [];
  const planned = new Set<number>();
  for (const protocol of filter.protocols) {
    for (const term of await planProtocol(snapshot, terms, filter, protocol)) planned.add(term);
  }
  return [...planned];
}

async function planProtocol(snapshot: Snapshot, terms: Terms, filter: Filter, protocol: Protocol): Promise<number[]> {
  if (filter.ids) return [...filter.ids].map((id) => terms.id(protocol, id));
  const [tag] = [...(filter.tags ?? [])]
    .filter(([key]) => rulesOf(protocol).indexesTag(key))
    .sort(([, a], [, b]) => a.size - b.size);
  if (filter.authors && (!tag || filter.authors.size <= tag[1].size)) {
    const byAuthor = await planAuthors(snapshot, terms, [...filter.authors], filter.kinds, protocol);
    if (byAuthor) return byAuthor;
  }
  if (tag) return [...tag[1]].map((value) => terms.tag(protocol, tag[0], value));
  return filter.kinds ? [...filter.kinds].map((kind) => terms.kind(protocol, kind)) : [terms.all(protocol)];
}

async function planAuthors(
  snapshot: Snapshot,
  terms: Terms,
  authors: readonly string[],
  kinds: ReadonlySet<number> | undefined,
  protocol: Protocol,
): Promise<number[] | undefined> {
  const fewPairs = kinds && (kinds.size === 1 || kinds.size * authors.length <= MAX_SEEKS);
  if (fewPairs && authors.every(({ length }) => length >= AUTHOR_HEX_LENGTH)) {
    return authors.flatMap((author) => [...kinds].map((kind) => terms.authorKind(protocol, author, kind)));
  }
  const found: number[] = [];
  let seeksLeft = MAX_SEEKS;
  for (const author of authors) {
    if (author.length >= AUTHOR_HEX_LENGTH) {
      found.push(terms.author(protocol, author));
      continue;
    }
    const edge = (digit: string): number => terms.author(protocol, author.padEnd(KEY_HEX_LENGTH, digit));
    const within = await snapshot.termsBetween(edge('0'), edge('f'), seeksLeft);
    seeksLeft -= within.length + PREFIX_SEEKS;
    if (seeksLeft < 0) return undefined;
    found.push(...within);
  }
  return found;
}
