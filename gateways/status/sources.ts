// What the monitor is told by the parts that a gateway may not import.
import type { MirrorGauges } from '../../src/relay/stats.js';
import type { GroupSummary } from '../../src/wire/work.js';

export interface Disk {
  readonly freeBytes: number;
  readonly totalBytes: number;
}

export interface StoreMeter {
  readonly backend: string;
  bytes(): Promise<number | undefined>;
  /** The least time between two calls of `bytes`. */
  readonly restMs: number;
  /** Whether `bytes` reads every event, and so is called only while somebody looks. */
  readonly isCostly?: boolean;
  /** The one that holds the data folder. */
  disk(): Promise<Disk | undefined>;
}

export interface ClusterGauges {
  /** How much of the shared log this node has yet to read. */
  readonly behind: number;
  /** Undefined without a bus. */
  readonly isBusUp: boolean | undefined;
}

/** The child process that QUIC runs in, if it does. */
export interface QuicProcess {
  readonly up: boolean;
  readonly residentBytes: number;
  readonly restarts: ReadonlyMap<string, number>;
}

export interface Sources {
  readonly store: StoreMeter;
  mirrors(): MirrorGauges[];
  /** Every durable group. It reads their backlogs. */
  groups(): Promise<readonly GroupSummary[]>;
  readonly cluster: (() => Promise<ClusterGauges>) | undefined;
}
