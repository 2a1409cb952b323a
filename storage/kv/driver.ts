// What an ordered key-value engine provides. Keys sort bytewise.
import type { Rest } from './patrol.js';

export type Pair = readonly [key: Uint8Array, value: Uint8Array];

export interface Range {
  /** Exclusive. */
  readonly after: Uint8Array;
  /** Inclusive. */
  readonly through: Uint8Array;
  readonly limit: number;
  /** For ranges with large values: the read stops soon after this many bytes. */
  readonly maxBytes?: number;
}

/** The engine as it stood at one moment. */
export interface View {
  getMany(keys: Uint8Array[]): Promise<(Uint8Array | undefined)[]>;
  range(range: Range): Promise<Pair[]>;
  close(): Promise<void>;
}

export interface Batch {
  put(key: Uint8Array, value: Uint8Array): void;
  delete(key: Uint8Array): void;
}

export interface Driver {
  /** What a driver that only reads has found wrong while opening. */
  readonly damage?: readonly string[];
  view(): View;
  /** Applies what `fill` adds, all or none of it, and resolves once that is as durable as was asked for. */
  write(fill: (batch: Batch) => void): Promise<void>;
  /** Empties the log into a table, and rewrites the files that hold keys of this range, leaving out deleted values. */
  compact(first: Uint8Array, last: Uint8Array): Promise<void>;
  close(): Promise<void>;
}

/** What a backend's `open.ts` hands to `KvTables`. */
export interface Engine {
  open(): Promise<Driver>;
  /** Writes nothing, and so needs no room. It compares every checksum. */
  openToRead(): Promise<Driver>;
  /** For an engine that does not compare its own checksums. */
  findDamage?(isRunning: boolean, rest?: Rest): Promise<string[]>;
}

/** After a failed write, the disk is tried again this often at most. */
export const RETRY_MS = 500;

/** Both engines gather this much before they write a table, and may write as much again when they open. */
export const WRITE_BUFFER_BYTES: number = 16 * 1024 * 1024;
