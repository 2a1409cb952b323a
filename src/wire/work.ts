// What the messages for sharing work hold, whatever format carries them.

/** In `subscribe`. The relay checks the values. */
export interface GroupTerms {
  readonly name: string;
  /** Capability tokens, as JSON has them. */
  readonly chain?: unknown;
  readonly durable?: boolean | undefined;
  readonly maxPending?: number | undefined;
  readonly ackWaitMs?: number | undefined;
  readonly maxAttempts?: number | undefined;
}

export const MAX_GROUP_NAME_LENGTH = 64;
export const DEFAULT_DURABLE_TERMS = { maxPending: 16, ackWaitMs: 30_000, maxAttempts: 5 } as const;
/** The longest `ack_wait_ms` and `delay_ms`: a week. */
export const MAX_WAIT_MS: number = 7 * 86_400_000;

/** A name's position in these lists is its number in the binary format. */
export const OUTCOMES = ['done', 'retry', 'working', 'dead'] as const;
export type Outcome = (typeof OUTCOMES)[number];
export const GROUP_ACTIONS = ['list', 'dead', 'revive', 'discard', 'remove'] as const;
export type GroupAction = (typeof GROUP_ACTIONS)[number];

export interface Settlement {
  readonly eventId: string;
  readonly outcome: Outcome;
  readonly delayMs?: number | undefined;
}

/** What an owner asks about its durable groups. */
export interface GroupOrder {
  readonly action: GroupAction;
  /** Only `list` can do without. */
  readonly name?: string | undefined;
  /** For `revive` and `discard`, which otherwise take every dead event. */
  readonly eventIds?: readonly string[] | undefined;
  /** For `dead`: the last page's `next`. */
  readonly after?: string | undefined;
}

export interface GroupSummary {
  readonly owner: string;
  readonly name: string;
  readonly members: number;
  /** Matches in the log that the group has not come to yet. */
  readonly backlog: number;
  /** The count ran out of time, so there may be more. */
  readonly backlogIsPartial: boolean;
  readonly held: number;
  /** Events that are to be handed out again. */
  readonly waiting: number;
  readonly dead: number;
}

export interface GroupReport {
  /** Every group for `list`, and otherwise none. */
  readonly groups: readonly GroupSummary[];
  /** How many groups or events the action listed or changed. */
  readonly count: number;
  /** For `dead`, where its next page starts, if there is one. */
  readonly next?: string | undefined;
}
