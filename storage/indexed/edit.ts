import { EventRecord } from '../../src/event/record.js';
import { bytesOf, EVERY_PLACE, edgeAfter, KEY_BYTES, KeyList, type Keys, seqAt, sizeAt, timeAt } from './keys.js';
import type { Write } from './runs/indexed-tables.js';
import type { Removal } from './runs/journal.js';
import { noteOf } from './runs/replacements.js';
import type { IndexView } from './runs/view.js';
import { keyCountOf, type Terms } from './terms.js';

/** More than one key under a looked-up term is a deletion request said again, or a collision. */
const KEYS_PER_LOOKUP = 2;
/** Records past this are read one at a time and not kept: one request may name thousands of large events. */
const MAX_PRELOAD_BYTES = 8 * 1024 * 1024;
const USUAL_KEYS_PER_EVENT = 8;

type Test = (found: EventRecord) => boolean;

/** One write in the making: the snapshot, with what has been added and removed so far laid over it. */
export class Edit {
  head: number;
  #stored = new Map<number, Keys>();
  readonly #preloaded = new Map<number, EventRecord>();
  /** Each with the terms that it can be looked for by. */
  readonly #added = new Map<EventRecord, number[]>();
  readonly #addedByTerm = new Map<number, Set<EventRecord>>();
  readonly #removed = new Map<number, Removal>();
  readonly #replacements: Uint8Array[] = [];

  constructor(
    private readonly view: IndexView,
    private readonly terms: Terms,
  ) {
    this.head = view.snapshot.head;
  }

  /** Reads ahead, in two trips to the tables at most. Only these terms may be looked under afterwards. */
  async prepare(terms: readonly number[]): Promise<void> {
    this.#stored = await this.view.scan(terms, EVERY_PLACE, KEYS_PER_LOOKUP);
    const seqs = new Set<number>();
    let bytes = 0;
    for (const keys of this.#stored.values()) {
      bytes += sizeAt(keys, 0);
      if (bytes <= MAX_PRELOAD_BYTES) seqs.add(seqAt(keys, 0));
    }
    if (seqs.size === 0) return;
    for (const event of await this.view.snapshot.load([...seqs])) this.#preloaded.set(event.seq, event);
  }

  mayHave(term: number): boolean {
    return this.#stored.has(term) || this.#addedByTerm.has(term);
  }

  /** Misses nothing under the term, however much there is, but for events from before `since`. */
  async find(term: number, fits: Test, since = 0n): Promise<EventRecord | undefined> {
    for (const event of this.#addedByTerm.get(term) ?? []) if (fits(event)) return event;
    const first = this.#stored.get(term);
    const found = first && (await this.#findAmong(first, fits, since));
    if (found || first?.byteLength !== KEYS_PER_LOOKUP * KEY_BYTES) return found;
    const all = await this.view.scan([term], { start: EVERY_PLACE.start, end: edgeAfter(since) }, Infinity);
    return all.has(term) ? this.#findAmong(all.get(term) as Keys, fits, since) : undefined;
  }

  /** An event that has a number, as in a copy of another store, keeps it. */
  add(event: EventRecord, idTerm: number, replaced?: EventRecord): void {
    this.head = Math.max(event.seq, this.head + 1);
    const numbered = new EventRecord(event.bytes, this.head);
    const lookupTerms = this.terms.lookupTermsOf(event, idTerm);
    this.#added.set(numbered, lookupTerms);
    for (const term of lookupTerms)
      this.#addedByTerm.set(term, (this.#addedByTerm.get(term) ?? new Set<EventRecord>()).add(numbered));
    if (!replaced) return;
    this.remove(replaced);
    const addressTerm = this.terms.address(event.address as string);
    this.#replacements.push(noteOf({ seq: this.head, addressTerm }, replaced, event));
  }

  remove(event: EventRecord): void {
    const lookupTerms = this.#added.get(event);
    for (const term of lookupTerms ?? []) this.#addedByTerm.get(term)?.delete(event);
    if (!this.#added.delete(event)) this.#removed.set(event.seq, { seq: event.seq, keys: keyCountOf(event) });
  }

  get write(): Write | undefined {
    if (this.head === this.view.snapshot.head && this.#removed.size === 0) return undefined;
    const list = new KeyList(this.#added.size * USUAL_KEYS_PER_EVENT);
    for (const [event, lookupTerms] of this.#added) this.terms.addKeys(event, list, lookupTerms);
    return {
      head: this.head,
      added: [...this.#added.keys()],
      keys: bytesOf(list.keys),
      removals: [...this.#removed.values()],
      replacements: Buffer.concat(this.#replacements),
    };
  }

  async #findAmong(keys: Keys, fits: Test, since: bigint): Promise<EventRecord | undefined> {
    for (let at = 0; at < keys.byteLength && timeAt(keys, at) >= since; at += KEY_BYTES) {
      const seq = seqAt(keys, at);
      if (this.#removed.has(seq)) continue;
      const event = this.#preloaded.get(seq) ?? (await this.view.snapshot.load([seq]))[0];
      if (event && fits(event)) return event;
    }
    return undefined;
  }
}
