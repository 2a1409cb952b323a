// Reading with the word index. It only rules events out: the matcher decides, and whatever it cannot speak for is read.
import { type Filter, matches } from '../../src/event/filter/filter.js';
import type { EventRecord } from '../../src/event/record.js';
import type { Search } from '../../src/event/search/search.js';
import { MAX_UINT64, nsToSeconds } from '../../src/event/time.js';
import type { LogRequest, QueryPage, QueryRequest } from '../../src/relay/store.js';
import type { Shortlist } from '../indexed/read/log.js';
import { candidatesPage, queryPage } from '../indexed/read/query.js';
import type { IndexView } from '../indexed/runs/view.js';
import type { Snapshot } from '../indexed/tables.js';
import type { Terms } from '../indexed/terms.js';
import { isTombstone } from '../indexed/tombstone.js';
import { admitting, countOf, findCandidates } from './candidates.js';
import { readCatalog } from './catalog.js';
import { entryTest, sizeAt } from './entries.js';
import { Hits, visitEntries } from './hits.js';
import { DamagedPageError } from './pages.js';

/** As much of the unindexed log as one call reads. Past that, the other index is gone through in the order of time. */
const MAX_TAIL_RECORDS = 2000;
const MAX_TAIL_BYTES = 2 * 1024 * 1024;
/** Past this many candidates, an author or a tag is the better thing to start from. */
const FEW_CANDIDATES = 256;
/** About as many as one page of the log can take. */
const MAX_SHORTLIST = 2000;

function isNarrow({ ids, authors, tags }: Filter): boolean {
  return (ids ?? authors ?? tags) !== undefined;
}

function unlessDamaged(error: unknown): undefined {
  if (!(error instanceof DamagedPageError)) throw error;
}

export async function searchPage(
  view: IndexView,
  terms: Terms,
  request: QueryRequest,
  search: Search,
): Promise<QueryPage> {
  if (search.tokens.length === 0) return { events: [] };
  const page = request.filter.ids ? undefined : await byWords(view, terms, request, search).catch(unlessDamaged);
  return page ?? queryPage(view, terms, request);
}

async function byWords(
  view: IndexView,
  terms: Terms,
  request: QueryRequest,
  search: Search,
): Promise<QueryPage | undefined> {
  const { snapshot } = view;
  const catalog = await readCatalog(snapshot);
  if (!catalog) return undefined;
  const { filter, after } = request;
  const [since, until, place] = [filter.since ?? 0n, filter.until ?? MAX_UINT64, after?.createdAt ?? MAX_UINT64];
  const [first, last] = [nsToSeconds(since), nsToSeconds(until < place ? until : place)];
  const segments = catalog.segments.filter(({ oldest, newest }) => newest >= first && oldest <= last);
  const found = await findCandidates(snapshot, catalog, segments, search);
  const leads = !isNarrow(filter) || countOf(found) <= FEW_CANDIDATES;
  const unindexed = leads ? await tailMatches(snapshot, catalog.through, filter) : undefined;
  if (unindexed) return candidatesPage(view, request, async () => new Hits(snapshot, request, found, unindexed));
  const isCandidate = admitting(found);
  return queryPage(view, terms, request, (seq) => seq > catalog.through || isCandidate(seq));
}

/** The matches numbered above `after`, or undefined if that is too much to read at once. */
async function tailMatches(snapshot: Snapshot, after: number, filter: Filter): Promise<EventRecord[] | undefined> {
  if (snapshot.head - after > MAX_TAIL_RECORDS) return undefined;
  const found: EventRecord[] = [];
  for (let [through, bytes] = [after, 0]; through < snapshot.head; ) {
    if (bytes > MAX_TAIL_BYTES) return undefined;
    const events = await snapshot.loadRange(through, snapshot.head);
    for (const event of events) {
      bytes += event.bytes.length;
      if (!isTombstone(event) && matches(filter, event)) found.push(event);
    }
    through = events.at(-1)?.seq ?? snapshot.head;
  }
  return found;
}

/** The only events that a read of the log need look at for some way ahead, if all of its filters search. */
export async function searchLog(snapshot: Snapshot, request: LogRequest): Promise<Shortlist | undefined> {
  const { filters } = request;
  if (filters.length === 0 || !filters.every(({ search }) => search)) return undefined;
  return shortlistOf(snapshot, request).catch(unlessDamaged);
}

async function shortlistOf(snapshot: Snapshot, { filters, after, upTo }: LogRequest): Promise<Shortlist | undefined> {
  const catalog = await readCatalog(snapshot);
  if (!catalog || catalog.through <= after) return undefined;
  let through = Math.min(upTo, catalog.through);
  const sizes = new Map<number, number>();
  for (const filter of filters) {
    const segments = catalog.segments.filter((segment) => segment.upTo > after && segment.after < through);
    const found = await findCandidates(snapshot, catalog, segments, filter.search as Search);
    if (isNarrow(filter) && countOf(found) > FEW_CANDIDATES) return undefined;
    let room = MAX_SHORTLIST;
    const next = found.map(({ segment, offsets }) => {
      const taken = room > 0 ? offsets.filter((offset) => segment.after + offset > after).slice(0, room) : [];
      room -= taken.length;
      if (room === 0 && taken.length > 0) through = Math.min(through, segment.after + (taken.at(-1) as number));
      return { segment, offsets: taken };
    });
    const mayMatch = entryTest(filter);
    await visitEntries(snapshot, next, (entries, at, seq) => {
      if (mayMatch(entries, at)) sizes.set(seq, sizeAt(entries, at));
    });
  }
  for (const seq of sizes.keys()) if (seq > through) sizes.delete(seq);
  return { sizes, through };
}
