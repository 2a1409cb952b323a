import { compareEntries, type Entry, type Tables } from './tables.js';

interface Stream {
  readonly term: number;
  /** The entries read and not yet taken, the next one last. */
  held: Entry[];
  chunk: number;
  more: boolean;
}

const MAX_CHUNK = 1024;

function headOf(stream: Stream): Entry {
  return stream.held[stream.held.length - 1] as Entry;
}

/** Merges the terms' entries in index order, each event once. `expected` sizes the first read of each term. */
export function* mergeTerms(
  tables: Tables,
  terms: ReadonlySet<number>,
  after: Entry,
  since: bigint,
  expected: number,
): Generator<Entry> {
  const refill = (stream: Stream, from: Entry): void => {
    stream.held = tables.scan(stream.term, from, since, stream.chunk).reverse();
    stream.more = stream.held.length === stream.chunk;
    stream.chunk = Math.min(stream.chunk * 2, MAX_CHUNK);
  };
  const chunk = Math.min(Math.ceil(expected / terms.size) + 1, MAX_CHUNK);
  // Kept sorted with the next stream last.
  const streams: Stream[] = [];
  for (const term of terms) {
    const stream: Stream = { term, held: [], chunk, more: true };
    refill(stream, after);
    if (stream.held.length > 0) streams.push(stream);
  }
  streams.sort((a, b) => compareEntries(headOf(b), headOf(a)));

  let lastSeq = 0;
  for (let stream = streams.pop(); stream; stream = streams.pop()) {
    const entry = stream.held.pop() as Entry;
    if (entry.seq !== lastSeq) yield entry;
    lastSeq = entry.seq;
    if (stream.held.length === 0 && stream.more) refill(stream, entry);
    if (stream.held.length === 0) continue;
    const head = headOf(stream);
    streams.splice(
      firstWhere(streams, (other) => compareEntries(headOf(other), head) < 0),
      0,
      stream,
    );
  }
}

/** Binary search, where `holds` is false for some first items and true for all the rest. */
export function firstWhere<Item>(items: readonly Item[], holds: (item: Item) => boolean): number {
  let low = 0;
  for (let high = items.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (holds(items[middle] as Item)) high = middle;
    else low = middle + 1;
  }
  return low;
}
