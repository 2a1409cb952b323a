import type { EventRecord } from '../../src/event/record.js';

/** An event's place under a term. Entries sort descending by time, then rank, then seq. */
export interface Entry {
  readonly time: bigint;
  readonly rank: number;
  readonly seq: number;
}

export function compareEntries(a: Entry, b: Entry): number {
  if (a.time !== b.time) return a.time > b.time ? -1 : 1;
  return b.rank - a.rank || b.seq - a.seq;
}

/** What a backend provides: events by number, and one ordered index from terms to entries. */
export interface Tables {
  load(seq: number): EventRecord | undefined;
  /** Events numbered above `after` and up to `upTo`, in order; the caller may stop early. */
  loadRange(after: number, upTo: number): Iterable<EventRecord>;
  /** Up to `limit` entries of the term that sort after `after` and are no older than `since`. */
  scan(term: number, after: Entry, since: bigint, limit: number): Entry[];
  /** The lowest author term in use from `term` up. Past the last of them, any higher term may come instead. */
  firstAuthorTermFrom(term: number): number | undefined;
  insert(event: EventRecord, entry: Entry, terms: readonly number[]): void;
  remove(entry: Entry, terms: readonly number[]): void;
}
