// What a filter asks of the index, whichever run it is then put to.
import { type Filter, KEY_HEX_LENGTH } from '../../../src/event/filter/filter.js';
import { rulesOf } from '../../../src/event/record.js';
import type { Protocol } from '../../../src/event/rules.js';
import { MAX_UINT64 } from '../../../src/event/time.js';
import type { Position } from '../../../src/relay/store.js';
import { edgeAfter, edgeAt, edgeBefore, type Span } from '../keys.js';
import type { IndexView } from '../runs/view.js';
import { AUTHOR_TERM_DIGITS, authorTerm, type Terms } from '../terms.js';
import { Sieve } from './sieve.js';

/** Past this many, a wider term and the sieve or the matcher are cheaper. */
const MAX_TERMS = 4096;
/** What looking for the authors of one prefix costs, in terms. */
const PREFIX_TERMS = 16;

/** `pairs` stands for the authors and the kinds together, and `value` for the ids or one tag. */
export type Field = 'kinds' | 'authors' | 'pairs' | 'value';

/** Terms of which every match has one. They are worked out only if a plan looks at them. */
export class Clause {
  #terms: readonly number[] | undefined;

  constructor(
    readonly field: Field,
    readonly size: number,
    private readonly makeTerms: () => readonly number[],
  ) {}

  get terms(): readonly number[] {
    this.#terms ??= this.makeTerms();
    return this.#terms;
  }
}

/** A filter, for one of its protocols. */
export interface Search {
  readonly filter: Filter;
  readonly protocol: Protocol;
  readonly span: Span;
  readonly sieve: Sieve;
  /** Those with the fewest terms first, and among those the kinds last, since every run has them. */
  readonly clauses: readonly Clause[];
  /** Whether the filter asks for something that only a record can show. */
  readonly needsRecords: boolean;
}

export async function searchesOf(view: IndexView, terms: Terms, filter: Filter, after?: Position): Promise<Search[]> {
  const { ids, authors, kinds, tags, prefixLengths, since = 0n, until = MAX_UINT64 } = filter;
  if (since > until || [ids, authors, kinds, ...(tags?.values() ?? [])].some((values) => values?.size === 0)) return [];
  const span = { start: after && after.createdAt <= until ? edgeAt(after) : edgeBefore(until), end: edgeAfter(since) };
  const [sieve, searches] = [new Sieve(filter, terms), [] as Search[]];
  for (const protocol of new Set(filter.protocols)) {
    const clauses = clausesOf(terms, filter, protocol);
    const prefixed = authors && prefixLengths && (await authorTermsOf(view, authors, protocol));
    if (prefixed) clauses.push(new Clause('authors', prefixed.length, () => prefixed));
    const isUnindexed = [...(tags?.keys() ?? [])].some((key) => !rulesOf(protocol).indexesTag(key));
    const needsRecords = isUnindexed || prefixLengths !== undefined || filter.search !== undefined;
    searches.push({ filter, protocol, span, sieve, clauses: clauses.sort((a, b) => a.size - b.size), needsRecords });
  }
  return searches;
}

function clausesOf(terms: Terms, { ids, authors, kinds, tags, prefixLengths }: Filter, protocol: Protocol): Clause[] {
  const clauses: Clause[] = [];
  const add = <Value>(field: Field, values: ReadonlySet<Value>, termOf: (value: Value) => number): void => {
    clauses.push(new Clause(field, values.size, () => [...values].map(termOf)));
  };
  if (ids) add('value', ids, (id) => terms.id(protocol, id));
  for (const [key, values] of tags ?? [])
    if (rulesOf(protocol).indexesTag(key)) add('value', values, (value) => terms.tag(protocol, key, value));
  const keys = prefixLengths ? undefined : authors;
  if (keys && kinds && (kinds.size === 1 || kinds.size * keys.size <= MAX_TERMS)) {
    const pairs = (): number[] =>
      [...keys].flatMap((author) => [...kinds].map((kind) => terms.authorKind(protocol, author, kind)));
    clauses.push(new Clause('pairs', kinds.size * keys.size, pairs));
  }
  if (keys && kinds?.size !== 1) add('authors', keys, (author) => authorTerm(protocol, author));
  if (kinds) add('kinds', kinds, (kind) => terms.kind(protocol, kind));
  return clauses;
}

/** Undefined if the prefixes stand for too many authors. */
async function authorTermsOf(
  view: IndexView,
  authors: ReadonlySet<string>,
  protocol: Protocol,
): Promise<number[] | undefined> {
  const found: number[] = [];
  let room = MAX_TERMS;
  for (const author of authors) {
    if (author.length >= AUTHOR_TERM_DIGITS) {
      found.push(authorTerm(protocol, author));
      continue;
    }
    const edge = (digit: string): number => authorTerm(protocol, author.padEnd(KEY_HEX_LENGTH, digit));
    const within = await view.termsBetween(edge('0'), edge('f'), room);
    room -= within.length + PREFIX_TERMS;
    if (room < 0) return undefined;
    found.push(...within);
  }
  return found;
}
