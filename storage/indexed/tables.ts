// What a backend provides: records by number, the index's parts by number, and a few named values.
import type { EventRecord } from '../../src/event/record.js';
import type { Identity } from './identity.js';

/** `loadRange` stops once it has this many records or bytes. */
export const RANGE_RECORDS = 256;
export const RANGE_BYTES = 512 * 1024;

// The numbers of parts: first those of the index's runs, then those of the search index, and last the journal's rows.
export const FIRST_SEARCH_PART: number = 2 ** 50;
export const FIRST_JOURNAL_PART: number = 2 ** 50 + 2 ** 49;

export type Part = readonly [id: number, bytes: Uint8Array];
export type PartRange = readonly [first: number, last: number];

export const SEARCH_PARTS: PartRange = [FIRST_SEARCH_PART, FIRST_JOURNAL_PART - 1];

/** The tables as they stood at one moment. */
export interface Snapshot {
  /** The highest number given out. */
  readonly head: number;
  /** The part that is the last row of the index's journal, or 0. */
  readonly mark: number;
  /** Those of the records that exist, in the order asked for. */
  load(seqs: readonly number[]): Promise<EventRecord[]>;
  /** The first records numbered above `after` and up to `upTo`. None means that there are none. */
  loadRange(after: number, upTo: number): Promise<EventRecord[]>;
  loadParts(ids: readonly number[]): Promise<(Uint8Array | undefined)[]>;
  /** The numbers of up to `limit` of the parts in the range. None means that there are none. */
  partsIn(range: PartRange, limit: number): Promise<number[]>;
  readState(key: string): Promise<string | undefined>;
  listState(): Promise<[string, string][]>;
}

/** Removals come before additions, and no record or part is among both. */
export interface Changes {
  readonly head: number;
  readonly mark?: number;
  readonly added?: readonly EventRecord[];
  readonly removedSeqs?: readonly number[];
  /** Each takes the place of any part with its number. */
  readonly parts?: readonly Part[];
  /** A backend may go through every number in these. */
  readonly removedParts?: readonly PartRange[];
  readonly state?: readonly (readonly [string, string])[];
  /** Work that can be done again, and so need not survive a power cut. */
  readonly isUpkeep?: boolean;
}

export interface Tables {
  readonly identity: Identity;
  read<Result>(work: (snapshot: Snapshot) => Promise<Result>): Promise<Result>;
  /** Applies what `work` decides on, all or none of it and durably. Writes take turns, and `work` sees the latest. */
  write(work: (snapshot: Snapshot) => Promise<Changes | undefined>): Promise<void>;
  /** Rewrites the files that may still hold the bytes of removed records numbered from `low` to `high`. */
  scrub(low: number, high: number): Promise<void>;
  /** What the engine's own check of its files finds wrong, where it has one. */
  faults?(): Promise<string[]>;
  /** Makes sure that a read of a damaged record fails, where the engine does not. */
  beforeDump?(): Promise<void>;
  close(): Promise<void>;
}

/** How much of the disk an index may still take, or less than 0. The rest is for commits and removals. */
export type SpareBytes = () => number;

export function* idsIn(ranges: readonly PartRange[]): Generator<number> {
  for (const [first, last] of ranges) for (let id = first; id <= last; id++) yield id;
}
