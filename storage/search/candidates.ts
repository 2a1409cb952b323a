// The indexed events that may match a search.
import type { Search } from '../../src/event/search/search.js';
import type { Snapshot } from '../indexed/tables.js';
import type { Catalog, Segment } from './catalog.js';
import { readPages } from './pages.js';
import { bucketOf, hashOf, readBucket } from './postings.js';

/** More would cost more reads than they save. */
const MAX_TOKENS = 8;

export interface SegmentCandidates {
  readonly segment: Segment;
  /** Rising, and never empty. */
  readonly offsets: readonly number[];
}

function intersection(a: readonly number[], b: readonly number[]): number[] {
  let at = 0;
  return a.filter((offset) => {
    while ((b[at] ?? Infinity) < offset) at++;
    return b[at] === offset;
  });
}

/** Of the segments, those that have events with all of the search's tokens. */
export async function findCandidates(
  snapshot: Snapshot,
  { salt }: Catalog,
  segments: readonly Segment[],
  search: Search,
): Promise<SegmentCandidates[]> {
  let found: SegmentCandidates[] | undefined;
  for (const token of search.tokens.slice(0, MAX_TOKENS)) {
    const hash = hashOf(token, salt);
    const left = found?.map(({ segment }) => segment) ?? segments;
    const pages = await readPages(
      snapshot,
      left.map(({ page, buckets }) => page + bucketOf(hash, buckets)),
    );
    const earlier = found;
    found = left.flatMap((segment, i) => {
      const own = readBucket(pages[i] as Uint8Array, hash);
      const offsets = earlier ? intersection((earlier[i] as SegmentCandidates).offsets, own) : own;
      return offsets.length > 0 ? { segment, offsets } : [];
    });
  }
  return found ?? [];
}

export function countOf(found: readonly SegmentCandidates[]): number {
  return found.reduce((sum, { offsets }) => sum + offsets.length, 0);
}

/** Tells whether the event of a number is among them. */
export function admitting(found: readonly SegmentCandidates[]): (seq: number) => boolean {
  const seqs = new Float64Array(countOf(found));
  let count = 0;
  for (const { segment, offsets } of found) for (const offset of offsets) seqs[count++] = segment.after + offset;
  return (seq) => {
    let low = 0;
    for (let high = count; low < high; ) {
      const middle = (low + high) >>> 1;
      if ((seqs[middle] as number) < seq) low = middle + 1;
      else high = middle;
    }
    return seqs[low] === seq;
  };
}
