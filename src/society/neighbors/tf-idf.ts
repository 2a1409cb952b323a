import { append, ascending } from '../ledger/entry.js';
import type { Space } from './space.js';

/** Terms are hashed to this many bits, so that no words are kept. An entry has its term's count below them. */
const TERM_BITS = 24;
const COUNT_BITS = 8;
const MAX_COUNT = 2 ** COUNT_BITS - 1;
const MAX_TERMS = 128;
/** About 20 MB. While it is full, a term that nobody else uses is left out. */
const MAX_VOCABULARY = 200_000;
/** A comparison reads about this many uses of its terms, and works out the cosine for this many agents. */
const [MAX_USERS_READ, CANDIDATES] = [10_000, 150];
const UNSPACED =
  '\\p{Script=Han}\\p{Script=Hiragana}\\p{Script=Katakana}\\p{Script=Thai}\\p{Script=Lao}\\p{Script=Khmer}\\p{Script=Myanmar}ー';
const RUNS = new RegExp(`([${UNSPACED}]+)|(?:(?![${UNSPACED}])[\\p{L}\\p{M}\\p{N}]){2,}`, 'gu');
const WEIGHT_OF_COUNT = Float32Array.from({ length: MAX_COUNT + 1 }, (_, count) => 1 + Math.log(count));

/** FNV-1a. */
function termOf(word: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < word.length; i++) hash = Math.imul(hash ^ word.charCodeAt(i), 0x01000193);
  return (hash ^ (hash >>> TERM_BITS)) & (2 ** TERM_BITS - 1);
}

/** Words, and in scripts without spaces each pair of characters. Of terms that are as frequent, the first are kept. */
function entriesOf(text: string): Uint32Array {
  const counts = new Map<number, number>();
  const count = (word: string): unknown => counts.set(termOf(word), (counts.get(termOf(word)) ?? 0) + 1);
  for (const [word, unspaced] of text.normalize('NFKC').toLowerCase().matchAll(RUNS)) {
    if (!unspaced) count(word);
    else for (let i = 0; i < Math.max(1, word.length - 1); i++) count(word.slice(i, i + 2));
  }
  const commonest = [...counts].sort(([, a], [, b]) => b - a).slice(0, MAX_TERMS);
  return Uint32Array.from(commonest, ([term, times]) => (term << COUNT_BITS) | Math.min(times, MAX_COUNT));
}

interface Document {
  readonly agent: string;
  readonly entries: Uint32Array;
  /** What it shares with the agent that is being compared, and 0 between comparisons. */
  shared: number;
}

export class TfIdf implements Space {
  readonly method: string = 'tf-idf';
  readonly batch: number = 8;
  readonly #documents = new Map<string, Document>();
  readonly #users = new Map<number, Document[]>();

  async place(texts: ReadonlyMap<string, string>): Promise<void> {
    for (const [agent, text] of texts) {
      this.#remove(agent);
      const isFull = this.#users.size >= MAX_VOCABULARY;
      const entries = entriesOf(text).filter((entry) => !isFull || this.#users.has(entry >>> COUNT_BITS));
      const document = { agent, entries, shared: 0 };
      if (document.entries.length > 0) this.#documents.set(agent, document);
      for (const entry of document.entries) append(this.#users, entry >>> COUNT_BITS, document);
    }
  }

  *compare(agent: string, visit: (other: string, similarity: number) => void): Generator<void> {
    const entries = this.#documents.get(agent)?.entries ?? [];
    const own = new Map(Array.from(entries, (entry) => [entry >>> COUNT_BITS, this.#weightOf(entry)]));
    const ownSquares = [...own.values()].reduce((sum, weight) => sum + weight * weight, 0);
    for (const candidate of this.#candidates(own)) {
      let [product, squares] = [0, 0];
      for (const entry of candidate.entries) {
        const weight = this.#weightOf(entry);
        product += weight * (own.get(entry >>> COUNT_BITS) ?? 0);
        squares += weight * weight;
      }
      visit(candidate.agent, product / Math.sqrt(squares * ownSquares));
      yield;
    }
  }

  /** The 1 leaves some weight to a term that everyone uses, as all shared terms are while there are only two agents. */
  #weightOf(entry: number): number {
    const users = this.#users.get(entry >>> COUNT_BITS)?.length ?? 1;
    return (WEIGHT_OF_COUNT[entry & MAX_COUNT] as number) * Math.log((this.#documents.size + 1) / users);
  }

  /** Those who share the most of these terms. The commonest, which say least, are left out once enough has been read. */
  #candidates(weights: ReadonlyMap<number, number>): Document[] {
    const lists = [...weights].map(([term, weight]) => ({ users: this.#users.get(term) ?? [], weight }));
    const touched: Document[] = [];
    let read = 0;
    for (const { users, weight } of lists.sort((a, b) => a.users.length - b.users.length)) {
      if (read > MAX_USERS_READ) break;
      read += users.length;
      for (const document of users) {
        if (document.shared === 0) touched.push(document);
        document.shared += weight * weight;
      }
    }
    const least = new Float64Array(touched.map(({ shared }) => shared)).sort().at(-CANDIDATES) ?? 0;
    const best = touched
      .filter(({ shared }) => shared >= least)
      .sort((a, b) => b.shared - a.shared || ascending(a.agent, b.agent));
    for (const document of touched) document.shared = 0;
    return best.slice(0, CANDIDATES);
  }

  #remove(agent: string): void {
    const document = this.#documents.get(agent);
    if (!document) return;
    this.#documents.delete(agent);
    for (const entry of document.entries) {
      const users = this.#users.get(entry >>> COUNT_BITS) as Document[];
      users[users.indexOf(document)] = users.at(-1) as Document;
      if (--users.length === 0) this.#users.delete(entry >>> COUNT_BITS);
    }
  }
}
