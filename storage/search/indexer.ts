// Keeps the word index up with the log, behind the acks. Each step is one commit, so a crash costs only that step.
import { setImmediate } from 'node:timers/promises';
import { messageOf } from '../../src/event/errors.js';
import type { EventRecord } from '../../src/event/record.js';
import type { WordIndexState } from '../../src/relay/store.js';
import { type Changes, SEARCH_PARTS, type SpareBytes, type Tables } from '../indexed/tables.js';
import { diskIsFull } from '../room/disk.js';
import { type BuiltSegment, SegmentBuilder } from './builder.js';
import {
  CATALOG_PAGE,
  type Catalog,
  catalogPage,
  emptyCatalog,
  newEpoch,
  pageRangeOf,
  pagesOf,
  readCatalog,
  type Segment,
} from './catalog.js';
import { FULL_POSTINGS, mergeable } from './merging.js';
import { Pace } from './pace.js';
import { readPages } from './pages.js';
import { MAX_OFFSETS } from './postings.js';

/** Less of the log than this is quicker to scan than to look up. */
const MIN_RECORDS = 128;
const MIN_BYTES = 128 * 1024;
const AFTER_WRITE_MS = 250;
const AFTER_FAILURE_MS = 10_000;
const WHEN_IDLE_MS = 3_600_000;
/** A segment sheds its removed events once they are this share of it, or else within this time. */
const REMOVED_SHARE = 0.25;
const CHECK_EVERY_MS = 23 * 3_600_000;
const PAGES_PER_DROP = 256;

type Pages = Pick<Changes, 'parts' | 'removedParts'>;

export class WordIndexer {
  readonly #pace = new Pace();
  readonly #closing = new AbortController();
  #timer: NodeJS.Timeout | undefined;
  #dueAt = Infinity;
  #running: Promise<void> | undefined;
  #wroteMeanwhile = false;
  #failure: string | undefined;
  #removedSeqs: number[] = [];
  /** How many records each segment has lost, by its first page. */
  #removed = new Map<number, number>();

  constructor(
    private readonly tables: Tables,
    private readonly spareBytes: SpareBytes = () => Infinity,
  ) {}

  /** Starts an index if there is none that this program can go on with, or drops it. The choice is kept in the store. */
  async keep(wanted: boolean): Promise<void> {
    for (let isDone = false; !isDone; ) {
      await this.tables.write(async (snapshot) => {
        const [{ head }, catalog] = [snapshot, await readCatalog(snapshot)];
        isDone = wanted && catalog !== undefined && catalog.unicode === process.versions.unicode;
        if (isDone) return undefined;
        const pages = await snapshot.partsIn(SEARCH_PARTS, PAGES_PER_DROP);
        // The catalog goes with the first of them, so that no search looks for the rest.
        const removedParts = [...new Set([CATALOG_PAGE, ...pages])].map((page) => [page, page] as const);
        if (pages.length > 0) return { head, removedParts };
        isDone = true;
        return wanted ? { head, parts: [catalogPage(emptyCatalog())] } : undefined;
      });
    }
    this.#wake(AFTER_WRITE_MS);
  }

  wrote(added: number, removed: readonly { readonly seq: number }[]): void {
    this.#pace.wrote(added + removed.length);
    for (const { seq } of removed) this.#removedSeqs.push(seq);
    this.#wroteMeanwhile = true;
    if (this.#failure === undefined) this.#wake(AFTER_WRITE_MS);
  }

  /** Resolves once no segment holds the words of a removed event numbered from `low` to `high`. */
  async purge(low: number, high: number): Promise<void> {
    await this.#suspect(({ after, upTo }) => after < high && upTo >= low);
  }

  /** Counts the segments that have a damaged page, and with `repair` builds them again. */
  async check(repair: boolean): Promise<number> {
    const damaged = new Set<number>();
    for (const segment of (await this.#catalog())?.segments ?? []) {
      if (await this.#isDamaged(segment)) damaged.add(segment.page);
    }
    if (repair && damaged.size > 0) await this.#suspect(({ page }) => damaged.has(page));
    return damaged.size;
  }

  state(): Promise<WordIndexState | undefined> {
    return this.tables.read(async (snapshot) => {
      const catalog = await readCatalog(snapshot);
      if (!catalog) return undefined;
      const bytes = catalog.segments.reduce((sum, segment) => sum + segment.bytes, 0);
      return { unindexed: snapshot.head - catalog.through, bytes, failure: this.#failure };
    });
  }

  async close(): Promise<void> {
    this.#closing.abort();
    clearTimeout(this.#timer);
    await this.#running;
  }

  #wake(ms: number): void {
    const dueAt = performance.now() + ms;
    if (this.#running || this.#closing.signal.aborted || this.#dueAt <= dueAt) return;
    clearTimeout(this.#timer);
    this.#dueAt = dueAt;
    this.#timer = setTimeout(() => {
      this.#dueAt = Infinity;
      this.#running = this.#run().then((pause) => {
        this.#running = undefined;
        this.#wake(pause);
      });
    }, ms).unref();
  }

  /** Returns how long to sleep. A failure, as on a full disk, only leaves more for searches to scan. */
  async #run(): Promise<number> {
    try {
      for (let more = true; more && !this.#closing.signal.aborted; this.#failure = undefined) {
        this.#wroteMeanwhile = false;
        more = await this.#step();
      }
      return this.#wroteMeanwhile ? AFTER_WRITE_MS : WHEN_IDLE_MS;
    } catch (error) {
      this.#failure = messageOf(error);
      return AFTER_FAILURE_MS;
    }
  }

  /** Does the most pressing job, and says whether there was one. */
  async #step(): Promise<boolean> {
    const removedSeqs = this.#removedSeqs.splice(0);
    const catalog = await this.#catalog();
    if (!catalog) return false;
    const { segments } = catalog;
    this.#countRemoved(segments, removedSeqs);
    const run = mergeable(segments);
    if (run) {
      await this.#rebuild(catalog, run);
      return true;
    }
    // Both in one step, so that steady ingest does not put off the shedding for ever.
    const stale = segments.find(
      ({ page, records, checkedAt }) =>
        (this.#removed.get(page) ?? 0) >= records * REMOVED_SHARE || Math.abs(Date.now() - checkedAt) > CHECK_EVERY_MS,
    );
    if (stale) await this.#refresh(catalog, stale);
    return (await this.#extend(catalog)) || stale !== undefined;
  }

  #countRemoved(segments: readonly Segment[], seqs: number[]): void {
    const removed = new Map<number, number>();
    seqs.sort((a, b) => b - a);
    for (const { page, after, upTo } of segments) {
      let count = this.#removed.get(page) ?? 0;
      while ((seqs.at(-1) ?? Infinity) <= upTo) if ((seqs.pop() as number) > after) count++;
      removed.set(page, count);
    }
    this.#removed = removed;
  }

  /** Has the chosen segments checked now. Should that be cut short, their mark makes the next start finish it. */
  async #suspect(isChosen: (segment: Segment) => boolean): Promise<void> {
    await this.#change((catalog) => {
      const segments = catalog.segments.map((segment) => (isChosen(segment) ? { ...segment, checkedAt: 0 } : segment));
      return { parts: [catalogPage({ ...catalog, epoch: newEpoch(), segments })] };
    });
    for (;;) {
      const catalog = await this.#catalog();
      const marked = catalog?.segments.find(({ checkedAt }) => checkedAt === 0);
      if (!catalog || !marked) return;
      await this.#refresh(catalog, marked);
    }
  }

  /** Indexes the next stretch of the log, if there is enough of it. */
  async #extend(catalog: Catalog): Promise<boolean> {
    const { through, salt } = catalog;
    const [head, first] = await this.tables.read(
      async (snapshot) => [snapshot.head, await snapshot.loadRange(through, snapshot.head)] as const,
    );
    const bytes = first.reduce((sum, event) => sum + event.bytes.length, 0);
    // A long stretch of removed events is cheap to scan, but a search cannot tell that.
    if (first.length < MIN_RECORDS && bytes < MIN_BYTES && head - through < 4 * MIN_RECORDS) return false;
    const spare = this.spareBytes();
    if (spare < 0) throw diskIsFull(-spare);
    const after = (first[0]?.seq ?? head + 1) - 1;
    const { built, upTo } = await this.#build(salt, after, Math.min(head, after + MAX_OFFSETS - 1), FULL_POSTINGS);
    await this.#change((latest) =>
      latest.epoch === catalog.epoch && latest.through === through
        ? replacing({ ...latest, through: upTo }, [], built)
        : undefined,
    );
    return true;
  }

  /** Builds the segment again if it has lost a record or a page. */
  async #refresh(catalog: Catalog, segment: Segment): Promise<void> {
    this.#removed.delete(segment.page);
    let records = 0;
    for await (const page of this.#records(segment.after, segment.upTo)) records += page.length;
    if (records !== segment.records || (await this.#isDamaged(segment))) return this.#rebuild(catalog, [segment]);
    await this.#change((latest) => {
      const segments = latest.segments.map((each) =>
        each.page === segment.page ? { ...each, checkedAt: Date.now() } : each,
      );
      return latest.epoch === catalog.epoch ? { parts: [catalogPage({ ...latest, segments })] } : undefined;
    });
  }

  async #rebuild({ salt, epoch }: Catalog, old: readonly Segment[]): Promise<void> {
    const { built } = await this.#build(salt, (old[0] as Segment).after, (old.at(-1) as Segment).upTo, Infinity);
    // Another node may have done it first.
    await this.#change((latest) => {
      const present = new Set(latest.segments.map(({ page }) => page));
      const holds = latest.epoch === epoch && old.every(({ page }) => present.has(page));
      return holds ? replacing(latest, old, built) : undefined;
    });
  }

  async #build(
    salt: number,
    after: number,
    last: number,
    maxPostings: number,
  ): Promise<{ built: BuiltSegment | undefined; upTo: number }> {
    const builder = new SegmentBuilder(after, salt);
    const { signal } = this.#closing;
    let upTo = last;
    function* add(events: readonly EventRecord[]): Generator<void, void> {
      for (const event of events) yield builder.add(event);
    }
    for await (const events of this.#records(after, last)) {
      await this.#pace.run(add(events), signal);
      if (builder.postings < maxPostings) continue;
      upTo = (events.at(-1) as EventRecord).seq;
      break;
    }
    return { built: await this.#pace.run(builder.finish(upTo), signal), upTo };
  }

  /** Each page is a read of its own, so that no snapshot is held for long. */
  async *#records(after: number, upTo: number): AsyncGenerator<EventRecord[]> {
    for (let through = after; through < upTo; ) {
      await setImmediate(undefined, { signal: this.#closing.signal });
      const events = await this.tables.read((snapshot) => snapshot.loadRange(through, upTo));
      if (events.length === 0) return;
      yield events;
      through = (events.at(-1) as EventRecord).seq;
    }
  }

  /** A segment that was replaced meanwhile is not damaged. */
  #isDamaged(segment: Segment): Promise<boolean> {
    return this.tables.read(async (snapshot) => {
      if (await readPages(snapshot, pagesOf(segment)).catch(() => undefined)) return false;
      return (await readCatalog(snapshot))?.segments.some(({ page }) => page === segment.page) ?? false;
    });
  }

  #catalog(): Promise<Catalog | undefined> {
    return this.tables.read(readCatalog);
  }

  #change(decide: (latest: Catalog) => Pages | undefined): Promise<void> {
    return this.tables.write(async (snapshot) => {
      const latest = await readCatalog(snapshot);
      const pages = latest && decide(latest);
      return pages && { head: snapshot.head, ...pages, isUpkeep: true };
    });
  }
}

function replacing(catalog: Catalog, old: readonly Segment[], built: BuiltSegment | undefined): Pages {
  const gone = new Set(old.map(({ page }) => page));
  const segments = catalog.segments.filter(({ page }) => !gone.has(page));
  const { nextPage } = catalog;
  if (built) segments.push({ ...built.segment, page: nextPage, checkedAt: Date.now() });
  segments.sort((a, b) => a.after - b.after);
  const added = (built?.pages ?? []).map((bytes, i): [number, Uint8Array] => [nextPage + i, bytes]);
  return {
    removedParts: old.map(pageRangeOf),
    parts: [...added, catalogPage({ ...catalog, nextPage: nextPage + added.length, segments })],
  };
}
