import type { FilterLimits } from '../event/filter/parse.js';

const MIB = 1024 * 1024;

export interface Limits extends FilterLimits {
  /** Bytes of tags and content in one event. */
  readonly maxEventBytes: number;
  /** Bytes of one frame, WebSocket message or request body: room for an event that JSON and hex have inflated. */
  readonly maxMessageBytes: number;
  readonly maxTags: number;
  /** For each connection. */
  readonly maxSubscriptions: number;
  readonly maxSubscriptionIdLength: number;
  /** For each subscription or query. */
  readonly maxFilters: number;
  /** Ids, authors, kinds and tag values in all the filters of one subscription or query. */
  readonly maxFilterValues: number;
  /** The same, over all of a connection's subscriptions. */
  readonly maxConnectionFilterValues: number;
  /** Filters over all of a connection's subscriptions: one with no values is looked at for every event. */
  readonly maxConnectionFilters: number;
  readonly maxConnections: number;
  /** 0 turns the cap off, as it does for the two rates. */
  readonly maxConnectionsPerAddress: number;
  readonly eventsPerSecondPerAuthor: number;
  /** Publishes, subscriptions and queries alike. */
  readonly requestsPerSecondPerAddress: number;
  /** Unanswered publishes of one connection, past which its socket is not read. */
  readonly maxPendingEvents: number;
  readonly maxPendingBytes: number;
  /** Unsent bytes of one connection, past which it is closed as a slow consumer. */
  readonly maxBacklogBytes: number;
  /** Bytes that all connections together hold, coming, going or as filters. Near it, those with the longest queues are closed. */
  readonly maxRelayBufferBytes: number;
  /** Time that one query may spend in the store; waiting for the reader does not count. */
  readonly maxQueryMs: number;
  readonly maxDurableGroups: number;
  /** These four are for each group. */
  readonly maxGroupMembers: number;
  readonly maxGroupFilterBytes: number;
  readonly maxUnsettledEvents: number;
  readonly maxDeadEvents: number;
  /** A durable group ends after this long without a member. */
  readonly groupIdleMs: number;
  /** Of the tags and content of a connection's one will. */
  readonly maxWillBytes: number;
  readonly handshakeTimeoutMs: number;
  /** From a message's first byte to its last. */
  readonly requestTimeoutMs: number;
}

export const DEFAULT_LIMITS: Limits = {
  maxEventBytes: MIB,
  maxMessageBytes: 4 * MIB,
  maxTags: 20_000,
  defaultLimit: 500,
  maxLimit: 5000,
  maxSubscriptions: 1000,
  maxSubscriptionIdLength: 256,
  maxFilters: 100,
  maxFilterValues: 20_000,
  maxConnectionFilterValues: 200_000,
  maxConnectionFilters: 2000,
  maxConnections: 20_000,
  maxConnectionsPerAddress: 1000,
  eventsPerSecondPerAuthor: 5000,
  requestsPerSecondPerAddress: 100_000,
  maxPendingEvents: 1024,
  maxPendingBytes: 4 * MIB,
  maxBacklogBytes: 16 * MIB,
  maxRelayBufferBytes: 1024 * MIB,
  maxQueryMs: 10_000,
  maxDurableGroups: 10_000,
  maxGroupMembers: 1000,
  maxGroupFilterBytes: 64 * 1024,
  maxUnsettledEvents: 10_000,
  maxDeadEvents: 100_000,
  groupIdleMs: 7 * 86_400_000,
  maxWillBytes: 64 * 1024,
  handshakeTimeoutMs: 10_000,
  requestTimeoutMs: 60_000,
};
