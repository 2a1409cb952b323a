import { type Filter, matchesAny } from '../../../src/event/filter/filter.js';
import type { EventRecord } from '../../../src/event/record.js';
import type { LogPage, LogRequest } from '../../../src/relay/store.js';
import { seqAt, sizeAt } from '../keys.js';
import type { IndexView } from '../runs/view.js';
import { RANGE_RECORDS, type Snapshot } from '../tables.js';
import type { Terms } from '../terms.js';
import { isTombstone } from '../tombstone.js';
import { Budget, Load } from './budget.js';
import { type Search, searchesOf } from './search.js';
import { Walk } from './walk.js';

/** Keys are in the order of time, so each call goes through all of a run's candidates to find the next by number. */
const MAX_KEYS = 64 * 1024;
/** Going through this many keys costs what reading one record does. */
const KEYS_PER_RECORD = 16;

type Keep = (event: EventRecord) => boolean;

/** The only events that can be wanted, up to a number: their sizes by their numbers. */
export interface Shortlist {
  readonly sizes: ReadonlyMap<number, number>;
  readonly through: number;
}

/** A page in the making. */
class Page implements LogPage {
  readonly events: EventRecord[] = [];
  readonly budget = new Budget();

  constructor(
    private readonly snapshot: Snapshot,
    public through: number,
    private readonly keep: Keep,
  ) {}

  /** Reads every record up to this number, or as many as there is room for. */
  async readAll(upTo: number): Promise<void> {
    while (this.through < upTo && !this.budget.isSpent) {
      const records = await this.snapshot.loadRange(this.through, upTo);
      this.#take(records, records.at(-1)?.seq ?? upTo);
    }
  }

  /** The same, where only the walk's candidates can be wanted. */
  async readCandidates(walk: Walk, upTo: number): Promise<void> {
    const sizes = new Map<number, number>();
    await walk.visit((keys, at) => {
      const seq = seqAt(keys, at);
      if (seq > this.through && seq <= upTo) sizes.set(seq, sizeAt(keys, at));
      return false;
    });
    await this.readListed({ sizes, through: upTo });
  }

  async readListed({ sizes, through }: Shortlist): Promise<void> {
    let load = new Load();
    for (const seq of Float64Array.from(sizes.keys()).sort()) {
      if (!load.add(seq, sizes.get(seq) as number)) continue;
      this.#take(await this.snapshot.load(load.seqs), seq);
      if (this.budget.isSpent) return;
      load = new Load();
    }
    this.#take(load.seqs.length > 0 ? await this.snapshot.load(load.seqs) : [], through);
  }

  #take(records: readonly EventRecord[], through: number): void {
    for (const event of records) {
      const isKept = this.keep(event);
      if (isKept) this.events.push(event);
      this.budget.spend(event, isKept);
    }
    this.through = through;
  }
}

function isNarrow({ ids, authors, kinds, tags }: Filter): boolean {
  return (ids ?? authors ?? kinds ?? tags) !== undefined;
}

export async function rangePage(snapshot: Snapshot, after: number, upTo: number, keep: Keep): Promise<LogPage> {
  const page = new Page(snapshot, after, keep);
  await page.readAll(upTo);
  return { events: page.events, through: Math.min(page.through, upTo) };
}

/** `viewOf` is asked only if the index can help. */
export async function logPage(
  snapshot: Snapshot,
  viewOf: () => Promise<IndexView>,
  terms: Terms,
  { filters, after, upTo, now }: LogRequest,
  shortlist?: Shortlist,
): Promise<LogPage> {
  const keep: Keep = (event) => !isTombstone(event) && !event.isExpired(now) && matchesAny(filters, event);
  if (shortlist) {
    const page = new Page(snapshot, after, keep);
    await page.readListed(shortlist);
    return { events: page.events, through: page.through };
  }
  if (upTo - after <= RANGE_RECORDS / 8 || !filters.every(isNarrow)) return rangePage(snapshot, after, upTo, keep);
  const [view, page, searches] = [await viewOf(), new Page(snapshot, after, keep), [] as Search[]];
  for (const filter of filters) searches.push(...(await searchesOf(view, terms, filter)));
  for (const run of view.version.runs) {
    const end = Math.min(run.through, upTo);
    if (end <= page.through) continue;
    if (page.budget.isSpent || view.reader.work > MAX_KEYS) return { events: page.events, through: page.through };
    const walk = Walk.ofRun(view, searches, run, Math.min(MAX_KEYS, KEYS_PER_RECORD * (end - page.through)));
    await (walk ? page.readCandidates(walk, end) : page.readAll(end));
    if (page.through < end) return { events: page.events, through: page.through };
  }
  return { events: page.events, through: upTo };
}
