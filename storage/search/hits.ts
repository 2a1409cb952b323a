// A search's candidates in the order of results, found from their entries with no record read.
import { compareAt } from '../../src/event/bytes/bytes.js';
import type { EventRecord } from '../../src/event/record.js';
import { MAX_UINT64, secondsToNs } from '../../src/event/time.js';
import type { QueryRequest } from '../../src/relay/store.js';
import type { Load } from '../indexed/read/budget.js';
import type { Candidates } from '../indexed/read/query.js';
import type { Snapshot } from '../indexed/tables.js';
import type { SegmentCandidates } from './candidates.js';
import {
  ENTRY_BYTES,
  entryPageOf,
  entryTest,
  hasAddressAt,
  ORDER_AT,
  ORDER_BYTES,
  offsetAt,
  orderOf,
  sizeAt,
  writeEntry,
} from './entries.js';
import { readPages } from './pages.js';

interface Hit {
  readonly entries: Uint8Array;
  readonly at: number;
  readonly seq: number;
}

const LAST_ID_START = 2 ** 32 - 1;

function compareHits(a: Hit, b: Hit): number {
  return compareAt(a.entries, a.at + ORDER_AT, b.entries, b.at + ORDER_AT, ORDER_BYTES);
}

function compareTo(entries: Uint8Array, at: number, order: Uint8Array): number {
  return compareAt(entries, at + ORDER_AT, order, 0, ORDER_BYTES);
}

function orderOfHit({ entries, at }: Hit): Uint8Array {
  return entries.subarray(at + ORDER_AT, at + ORDER_AT + ORDER_BYTES);
}

/** The first hits of all that it is offered: as many as are wanted, and those that tie with the last of them. */
class Selection {
  hits: Hit[] = [];
  /** Whether it has turned any away that may be needed later. */
  isCut = false;
  #trimAt: number;

  constructor(
    private readonly wanted: number,
    public last: Uint8Array,
  ) {
    this.#trimAt = 2 * wanted;
  }

  offer(entries: Uint8Array, at: number, seq: number): void {
    if (compareTo(entries, at, this.last) <= 0 && this.hits.push({ entries, at, seq }) > this.#trimAt) this.trim();
  }

  trim(): void {
    const edge = this.hits.sort(compareHits)[this.wanted - 1];
    if (!edge) return;
    this.hits = this.hits.filter((hit) => compareHits(hit, edge) <= 0);
    this.#trimAt = 2 * this.hits.length;
    this.last = orderOfHit(edge);
    this.isCut = true;
  }
}

export class Hits implements Candidates {
  /** The next one last. */
  #ready: Hit[] = [];
  #hasMore = true;
  #wanted: number;
  /** Hits come at or after this, and once some were selected, strictly after. */
  #from: Uint8Array;
  #excludesFrom = false;
  readonly #upTo: number;
  readonly #through: Uint8Array;
  readonly #mayMatch: ReturnType<typeof entryTest>;
  /** The segment with the newest events first. */
  readonly #found: readonly SegmentCandidates[];

  /** `unindexed` has the matches that are in no segment yet. */
  constructor(
    private readonly snapshot: Snapshot,
    { filter, after, limit, upTo }: QueryRequest,
    found: readonly SegmentCandidates[],
    private readonly unindexed: readonly EventRecord[],
  ) {
    const { since = 0n, until = MAX_UINT64 } = filter;
    const resumes = after && after.createdAt <= until;
    this.#from = resumes ? orderOf(after.createdAt, Number.parseInt(after.id.slice(0, 8), 16)) : orderOf(until, 0);
    this.#through = orderOf(since, LAST_ID_START);
    this.#upTo = upTo;
    this.#wanted = limit + 2;
    this.#mayMatch = entryTest(filter);
    this.#found = found.toSorted((a, b) => b.segment.newest - a.segment.newest);
  }

  get isFinished(): boolean {
    return this.#ready.length === 0 && !this.#hasMore;
  }

  async fill(load: Load): Promise<void> {
    if (this.#ready.length === 0) await this.#select();
    let [isFull, last]: [boolean, Hit | undefined] = [false, undefined];
    for (let hit = this.#ready.at(-1); hit; hit = this.#ready.at(-1)) {
      if (last && isFull && compareHits(hit, last) !== 0) break;
      if (hit.seq <= this.#upTo || hasAddressAt(hit.entries, hit.at))
        isFull = load.add(hit.seq, sizeAt(hit.entries, hit.at));
      last = this.#ready.pop();
    }
  }

  async #select(): Promise<void> {
    const selection = new Selection(this.#wanted, this.#through);
    const offer = (entries: Uint8Array, at: number, seq: number): void => {
      const isAhead = compareTo(entries, at, this.#from) >= (this.#excludesFrom ? 1 : 0);
      if (isAhead && this.#mayMatch(entries, at)) selection.offer(entries, at, seq);
    };
    const entries = new Uint8Array(this.unindexed.length * ENTRY_BYTES);
    for (const [i, event] of this.unindexed.entries()) {
      writeEntry(entries, i * ENTRY_BYTES, 0, event);
      offer(entries, i * ENTRY_BYTES, event.seq);
    }
    for (const batch of this.#batches()) {
      const start = orderOf(secondsToNs((batch[0] as SegmentCandidates).segment.newest + 1), 0);
      if (Buffer.compare(start, selection.last) > 0) break;
      await visitEntries(this.snapshot, batch, offer);
      selection.trim();
    }
    selection.trim();
    this.#ready = selection.hits.reverse();
    this.#hasMore = selection.isCut;
    this.#from = selection.last;
    this.#excludesFrom = true;
    this.#wanted *= 4;
  }

  /** Segments that may be enough together are read in one trip. */
  *#batches(): Generator<SegmentCandidates[]> {
    let [batch, count]: [SegmentCandidates[], number] = [[], 0];
    for (const each of this.#found) {
      batch.push(each);
      count += each.offsets.length;
      if (count < this.#wanted) continue;
      yield batch;
      [batch, count] = [[], 0];
    }
    if (batch.length > 0) yield batch;
  }
}

/** Visits the candidates' entries, each segment's latest first, since those tend to be the newest. */
export async function visitEntries(
  snapshot: Snapshot,
  batch: readonly SegmentCandidates[],
  visit: (entries: Uint8Array, at: number, seq: number) => void,
): Promise<void> {
  const wanted: { page: number; after: number; offsets: number[] }[] = [];
  for (const { segment, offsets } of batch) {
    for (let i = offsets.length - 1; i >= 0; i--) {
      const offset = offsets[i] as number;
      const page = segment.page + segment.buckets + entryPageOf(segment, offset);
      if (wanted.at(-1)?.page !== page) wanted.push({ page, after: segment.after, offsets: [] });
      wanted.at(-1)?.offsets.push(offset);
    }
  }
  const pages = await readPages(
    snapshot,
    wanted.map(({ page }) => page),
  );
  for (const [i, { after, offsets }] of wanted.entries()) {
    const entries = pages[i] as Uint8Array;
    let at = entries.length - ENTRY_BYTES;
    for (const offset of offsets) {
      while (at > 0 && offsetAt(entries, at) > offset) at -= ENTRY_BYTES;
      visit(entries, at, after + offset);
    }
  }
}
