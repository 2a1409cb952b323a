import { EventRecord } from '../../src/event/record.js';
import { firstWhere } from '../indexed/merge.js';
import { compareEntries, type Entry, type Tables } from '../indexed/tables.js';
import { isAuthorTerm } from '../indexed/terms.js';

export class MemoryTables implements Tables {
  readonly #records = new Map<number, Uint8Array>();
  /** Ascending, like the two below, so that new items mostly go at the end. */
  readonly #seqs: number[] = [];
  readonly #entries = new Map<number, Entry[]>();
  readonly #authorTerms: number[] = [];

  load(seq: number): EventRecord | undefined {
    const bytes = this.#records.get(seq);
    return bytes && new EventRecord(bytes, seq);
  }

  *loadRange(after: number, upTo: number): Generator<EventRecord> {
    for (let at = firstWhere(this.#seqs, (seq) => seq > after); (this.#seqs[at] ?? Infinity) <= upTo; at++) {
      yield this.load(this.#seqs[at] as number) as EventRecord;
    }
  }

  scan(term: number, after: Entry, since: bigint, limit: number): Entry[] {
    const entries = this.#entries.get(term) ?? [];
    const end = placeOf(entries, after);
    const page = entries.slice(Math.max(0, end - limit), end);
    return page.filter(({ time }) => time >= since).reverse();
  }

  firstAuthorTermFrom(term: number): number | undefined {
    return this.#authorTerms[numberPlace(this.#authorTerms, term)];
  }

  insert({ bytes }: EventRecord, entry: Entry, terms: readonly number[]): void {
    // A copy, since the event's bytes may be a slice that would keep a larger buffer alive.
    this.#records.set(entry.seq, new Uint8Array(bytes));
    this.#seqs.push(entry.seq);
    for (const term of terms) {
      const entries = this.#entries.get(term);
      if (entries) {
        entries.splice(placeOf(entries, entry), 0, entry);
        continue;
      }
      this.#entries.set(term, [entry]);
      if (isAuthorTerm(term)) this.#authorTerms.splice(numberPlace(this.#authorTerms, term), 0, term);
    }
  }

  remove(entry: Entry, terms: readonly number[]): void {
    this.#records.delete(entry.seq);
    this.#seqs.splice(numberPlace(this.#seqs, entry.seq), 1);
    for (const term of terms) {
      const entries = this.#entries.get(term) ?? [];
      entries.splice(placeOf(entries, entry), 1);
      if (entries.length > 0) continue;
      this.#entries.delete(term);
      if (isAuthorTerm(term)) this.#authorTerms.splice(numberPlace(this.#authorTerms, term), 1);
    }
  }
}

function placeOf(entries: readonly Entry[], entry: Entry): number {
  return firstWhere(entries, (other) => compareEntries(other, entry) <= 0);
}

function numberPlace(numbers: readonly number[], number: number): number {
  return firstWhere(numbers, (other) => other >= number);
}
