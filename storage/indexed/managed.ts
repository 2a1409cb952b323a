import type { CountPage, CountRequest, LogPage, Sharing, Store, WordIndexState } from '../../src/relay/store.js';
import type { AuditCursor, AuditStep } from './audit.js';

/** Records under the numbers that another store gave them. */
export type Copy = LogPage;

/** Numbers whose records, if they have any, cannot be read. */
export interface Loss {
  readonly first: number;
  readonly last: number;
  readonly cause: string;
}

export interface DumpPage extends Copy {
  readonly lost: readonly Loss[];
  /** The store's head when the page was read. Once `through` reaches it, the pages add up to the store as it was then. */
  readonly head: number;
}

/** What the built-in stores offer an operator, beyond what the relay needs. */
export interface ManagedStore extends Store, Sharing {
  count(request: CountRequest): Promise<CountPage>;
  /** A page of every record numbered above `after`, expired events and tombstones included. */
  dump(after: number): Promise<DumpPage>;
  /** Applies a page of another store's dump, with replacement and deletion. Pages must come in order. */
  restore(page: Copy): Promise<void>;
  listState(): Promise<[string, string][]>;
  /** Writes many named values at once. */
  restoreState(state: [string, string][]): Promise<void>;
  /** One step of comparing the index with the records. With `repair`, the last builds it anew if any found a fault. */
  audit(cursor: AuditCursor, repair: boolean): Promise<AuditStep>;
  keepWordIndex(wanted: boolean): Promise<void>;
  wordIndexState(): Promise<WordIndexState | undefined>;
  /** How many segments of the word index are damaged. With `repair`, they are built anew. */
  checkWordIndex(repair: boolean): Promise<number>;
  /** What the engine's own check of its files finds wrong. */
  faults(): Promise<string[]>;
  /** Rewrites the files that may still hold the bytes of removed events numbered from `low` to `high`. */
  scrub(low: number, high: number): Promise<void>;
}
