import { ByteWriter } from '../../src/event/bytes/writer.js';
import type { EventRecord } from '../../src/event/record.js';
import { searchedWords } from '../../src/event/search/content.js';
import { forEachToken } from '../../src/event/search/words.js';
import { nsToSeconds } from '../../src/event/time.js';
import { isTombstone } from '../indexed/tombstone.js';
import type { Segment } from './catalog.js';
import { ENTRY_BYTES, entryPageOf, offsetAt, writeEntry } from './entries.js';
import { sealPage } from './pages.js';
import { bucketOf, hashIn, hashOf, postingOf, writeBucket } from './postings.js';

/** About 8 KB. */
const POSTINGS_PER_BUCKET = 2500;
/** Within one of SQLite's pages. */
const ENTRIES_PER_PAGE = 220;

export interface BuiltSegment {
  readonly segment: Omit<Segment, 'page' | 'checkedAt'>;
  readonly pages: readonly Uint8Array[];
}

/** A damaged record must not keep the others from being indexed. */
function wordsOfRecord(event: EventRecord): string[] {
  try {
    return isTombstone(event) ? [] : searchedWords(event);
  } catch {
    return [];
  }
}

/** Gathers the words of a stretch of the log. */
export class SegmentBuilder {
  postings = 0;
  #list = new Float64Array(4096);
  readonly #entries = new ByteWriter();
  #records = 0;
  #oldest = Infinity;
  #newest = 0;

  constructor(
    private readonly after: number,
    private readonly salt: number,
  ) {}

  /** Events must come in the order of their numbers. */
  add(event: EventRecord): void {
    this.#records++;
    const words = wordsOfRecord(event);
    if (words.length === 0) return;
    const offset = event.seq - this.after;
    const hashes = new Set<number>();
    // As signed numbers they need no boxes.
    forEachToken(words, (token) => hashes.add(hashOf(token, this.salt) | 0));
    if (this.postings + hashes.size > this.#list.length) {
      const grown = new Float64Array(2 * (this.postings + hashes.size));
      grown.set(this.#list);
      this.#list = grown;
    }
    for (const hash of hashes) this.#list[this.postings++] = postingOf(hash >>> 0, offset);
    const at = this.#entries.skip(ENTRY_BYTES);
    writeEntry(this.#entries.bytes, at, offset, event);
    const second = nsToSeconds(event.createdAt);
    this.#oldest = Math.min(this.#oldest, second);
    this.#newest = Math.max(this.#newest, second);
  }

  /** Yields between pieces of the work. A stretch without words needs no segment. */
  *finish(upTo: number): Generator<void, BuiltSegment | undefined> {
    if (this.postings === 0) return undefined;
    const { after, postings } = this;
    const buckets = Math.ceil(postings / POSTINGS_PER_BUCKET);
    const pages: Uint8Array[] = [];
    for (const bucket of yield* this.#distribute(buckets)) {
      pages.push(sealPage(writeBucket(bucket.sort())));
      yield;
    }
    const entries = this.#entries.written;
    const shape = { after, upTo, entryPages: Math.ceil(entries.length / ENTRY_BYTES / ENTRIES_PER_PAGE) };
    for (let page = 0, end = 0; page < shape.entryPages; page++) {
      const start = end;
      while (end < entries.length && entryPageOf(shape, offsetAt(entries, end)) === page) end += ENTRY_BYTES;
      pages.push(sealPage(entries.subarray(start, end)));
      yield;
    }
    const bytes = pages.reduce((sum, { length }) => sum + length, 0);
    const times = { oldest: this.#oldest, newest: this.#newest };
    return { segment: { ...shape, buckets, bytes, records: this.#records, postings, ...times }, pages };
  }

  /** A counting sort, since sorting all at once would hold up the thread. */
  *#distribute(buckets: number): Generator<void, Float64Array[]> {
    const list = this.#list.subarray(0, this.postings);
    const sizes = new Int32Array(buckets);
    const take = (posting: number): number => (sizes[bucketOf(hashIn(posting), buckets)] as number)++;
    for (let i = 0; i < list.length; i++) take(list[i] as number);
    yield;
    const lists = Array.from(sizes, (size) => new Float64Array(size));
    sizes.fill(0);
    for (let i = 0; i < list.length; i++) {
      const posting = list[i] as number;
      (lists[bucketOf(hashIn(posting), buckets)] as Float64Array)[take(posting)] = posting;
    }
    return lists;
  }
}
