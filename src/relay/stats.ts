import type { ErrorCode } from '../event/errors.js';
import { PROTOCOLS, type Protocol } from '../event/rules.js';
import type { PublishStatus } from '../event/status.js';
import type { Client } from './policy.js';

export type Timing = 'publish' | 'commit' | 'query';

/** What may happen to a durable group's event. It is passed over if it is gone, or no member may read it. */
export type JobOutcome = 'handed_out' | 'done' | 'retried' | 'dead' | 'passed_over';

/** What a monitor may listen to. */
export interface Watcher {
  timed?(timing: Timing, ms: number): void;
  /** `reason` is `ended` unless the relay closed the connection. */
  closed?(client: Client, reason: string, message?: string): void;
}

/** Plain counts, since they are kept for every event whether or not anyone looks. */
export class Stats {
  readonly events = new Map<Protocol, Map<PublishStatus | ErrorCode, number>>(
    PROTOCOLS.map((name) => [name, new Map()]),
  );
  /** Requests that were refused without reaching the pipeline, such as malformed ones and bad filters. */
  readonly refusals = new Map<ErrorCode, number>();
  deliveries = 0;
  readonly jobs: Record<JobOutcome, number> = { handed_out: 0, done: 0, retried: 0, dead: 0, passed_over: 0 };
  readonly watchers: Watcher[] = [];

  published(protocol: Protocol, outcome: PublishStatus | ErrorCode): void {
    const counts = this.events.get(protocol);
    counts?.set(outcome, (counts.get(outcome) ?? 0) + 1);
  }

  refused(code: ErrorCode): void {
    this.refusals.set(code, (this.refusals.get(code) ?? 0) + 1);
  }

  /** `since` is a reading of `performance.now()`. */
  timed(timing: Timing, since: number): void {
    const ms = performance.now() - since;
    for (const watcher of this.watchers) watcher.timed?.(timing, ms);
  }

  closed(client: Client, reason: string, message?: string): void {
    for (const watcher of this.watchers) watcher.closed?.(client, reason, message);
  }
}

/** Of the groups that have members on this node. */
export interface GroupGauges {
  readonly members: number;
  readonly durableMembers: number;
  readonly durableGroups: number;
  readonly unsettled: number;
  readonly dead: number;
}

/** What is going on just now. */
export interface Gauges {
  readonly connections: ReadonlyMap<string, number>;
  readonly subscriptions: number;
  readonly groups: GroupGauges;
  readonly wills: number;
  /** Events that wait for a signature check, for a commit, and for any reason at all for their answer. */
  readonly queues: { readonly verify: number; readonly commit: number; readonly unanswered: number };
  /** Bytes that wait to be sent, over all connections. */
  readonly backlogBytes: number;
}

export type MirrorState = 'connecting' | 'catching_up' | 'live' | 'interrupted';

export interface MirrorProgress {
  readonly state: MirrorState;
  /** Why it is interrupted. */
  readonly cause: string | undefined;
  /** The time since it was last known to miss nothing. */
  readonly lagMs: number;
  /** At most this many events are still to be sent. Unknown for a mirror that receives. */
  readonly behind: number | undefined;
}

/** One direction of one entry in the file of peers. */
export interface MirrorGauges {
  /** What anyone may be told: the name that the operator gave it, or else its place in the file. */
  readonly name: string;
  readonly url: string;
  readonly speaks: Protocol;
  readonly direction: 'up' | 'down';
  /** Absent while another node of the cluster does the mirroring. */
  readonly progress: MirrorProgress | undefined;
}
