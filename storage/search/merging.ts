// A search reads a page of every segment, so small neighbours are built again as one.
import type { Segment } from './catalog.js';
import { MAX_OFFSETS } from './postings.js';

/** About 1.5 MB, which one commit writes while publishers wait. */
export const FULL_POSTINGS: number = 2 ** 19;
/** A merge multiplies a segment's size by this much, so that a word is written four times or so in all. */
const GROWTH = 8;
/** Enough for a run that can grow no further. */
const LAST_GROWTH = 2;

/** The first run of segments that is worth merging. */
export function mergeable(segments: readonly Segment[]): Segment[] | undefined {
  for (const [start, { after }] of segments.entries()) {
    let [end, sum, largest] = [start, 0, 0];
    for (let next = segments[end]; next; next = segments[++end]) {
      if (sum + next.postings > FULL_POSTINGS || next.upTo - after >= MAX_OFFSETS) break;
      sum += next.postings;
      largest = Math.max(largest, next.postings);
    }
    const growth = end < segments.length ? LAST_GROWTH : GROWTH;
    if (end - start > 1 && sum >= growth * largest) return segments.slice(start, end);
  }
  return undefined;
}
