import { type Filter, KEY_HEX_LENGTH } from '../../src/event/filter.js';
import { rulesOf } from '../../src/event/record.js';
import type { Protocol } from '../../src/event/rules.js';
import type { Tables } from './tables.js';
import { AUTHOR_HEX_LENGTH, type Terms } from './terms.js';

/** Past this many seeks, a wider index and the matcher are cheaper. */
const MAX_SEEKS = 4096;

/** Terms that between them hold every match of the filter. */
export function planTerms(tables: Tables, terms: Terms, filter: Filter): Set<number> {
  const { ids, authors, kinds, tags } = filter;
  if ([ids, authors, kinds, ...(tags?.values() ?? [])].some((values) => values?.size === 0)) return new Set();
  return new Set(filter.protocols.flatMap((protocol) => planProtocol(tables, terms, filter, protocol)));
}

function planProtocol(tables: Tables, terms: Terms, filter: Filter, protocol: Protocol): number[] {
  if (filter.ids) return [...filter.ids].map((id) => terms.id(protocol, id));
  const [tag] = [...(filter.tags ?? [])]
    .filter(([key]) => rulesOf(protocol).indexesTag(key))
    .sort(([, a], [, b]) => a.size - b.size);
  if (filter.authors && (!tag || filter.authors.size <= tag[1].size)) {
    const byAuthor = planAuthors(tables, terms, [...filter.authors], filter.kinds, protocol);
    if (byAuthor) return byAuthor;
  }
  if (tag) return [...tag[1]].map((value) => terms.tag(protocol, tag[0], value));
  return filter.kinds ? [...filter.kinds].map((kind) => terms.kind(protocol, kind)) : [terms.all(protocol)];
}

function planAuthors(
  tables: Tables,
  terms: Terms,
  authors: readonly string[],
  kinds: ReadonlySet<number> | undefined,
  protocol: Protocol,
): number[] | undefined {
  const fewPairs = kinds && (kinds.size === 1 || kinds.size * authors.length <= MAX_SEEKS);
  if (fewPairs && authors.every(({ length }) => length === KEY_HEX_LENGTH)) {
    return authors.flatMap((author) => [...kinds].map((kind) => terms.authorKind(protocol, author, kind)));
  }
  const found: number[] = [];
  let seeks = 0;
  for (const author of authors) {
    if (author.length >= AUTHOR_HEX_LENGTH) {
      found.push(terms.author(protocol, author));
      continue;
    }
    const last = terms.author(protocol, author.padEnd(AUTHOR_HEX_LENGTH, 'f'));
    let term = tables.firstAuthorTermFrom(terms.author(protocol, author.padEnd(AUTHOR_HEX_LENGTH, '0')));
    for (; term !== undefined && term <= last; term = tables.firstAuthorTermFrom(term + 1)) {
      if (++seeks > MAX_SEEKS) return undefined;
      found.push(term);
    }
  }
  return found;
}
