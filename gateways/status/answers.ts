// What the routes answer. The browser's scripts share these types.
import type { MirrorState } from '../../src/relay/stats.js';

/** The answer to `GET /v1/status`. Counts are since the relay started. */
export interface Status {
  readonly name: string;
  readonly description: string;
  readonly version: string;
  readonly noise_key: string;
  readonly quic_port: number | null;
  readonly tcp_port: number | null;
  readonly pow: number;
  readonly uptime_ms: number;
  readonly accepted: number;
  readonly refused: number;
  readonly deliveries: number;
  readonly connections: number;
}

export type Range = '5m' | '1h' | '24h';

/** Null where a figure is not known. */
export interface Levels {
  readonly connections: number;
  readonly subscriptions: number;
  readonly unanswered: number;
  readonly uncommitted: number;
  readonly unsent_bytes: number;
  readonly memory_bytes: number;
  readonly store_bytes: number | null;
  readonly free_bytes: number | null;
  readonly peer_lag_ms: number | null;
}

/** What happened in the `ms` before `at`. */
export interface Point extends Levels {
  readonly at: number;
  readonly ms: number;
  readonly accepted: number;
  readonly deliveries: number;
  readonly refusals: Readonly<Record<string, number>>;
  readonly cpu_percent: number;
  readonly publish_p50_ms: number | null;
  readonly publish_p99_ms: number | null;
  readonly commit_p99_ms: number | null;
  readonly query_p99_ms: number | null;
}

/** `url` and `cause` are for an admin. */
export interface PeerRow {
  readonly name: string;
  readonly speaks: string;
  readonly direction: 'up' | 'down';
  readonly state: MirrorState | 'elsewhere';
  readonly lag_ms: number | null;
  readonly behind: number | null;
  readonly url?: string;
  readonly cause?: string | undefined;
}

/** `name` and `owner` are for an admin. */
export interface GroupRow {
  readonly members: number;
  readonly backlog: number;
  readonly backlog_is_partial: boolean;
  readonly held: number;
  readonly waiting: number;
  readonly dead: number;
  readonly name?: string;
  readonly owner?: string;
}

/** The first of `total` rows. */
export interface Listed<Row> {
  readonly total: number;
  readonly rows: readonly Row[];
}

export interface Figures {
  /** What needs the operator, in sentences. */
  readonly problems: readonly string[];
  readonly history: {
    readonly range: Range;
    readonly until: number;
    readonly span_ms: number;
    readonly points: Point[];
  };
  readonly refusals: Readonly<Record<string, number>>;
  readonly evictions: Readonly<Record<string, number>>;
  readonly store: {
    readonly backend: string;
    readonly head: number;
    readonly bytes: number | null;
    readonly free_bytes: number | null;
    readonly disk_bytes: number | null;
  };
  readonly cluster: { readonly behind: number; readonly bus_up: boolean | null } | null;
  readonly peers: readonly PeerRow[];
  /** Null while the store has not given them. */
  readonly groups: (Listed<GroupRow> & { readonly age_ms: number }) | null;
  readonly live_group_members: number;
}

/** The answer to `GET /v1/console`. It has either the figures, or why this visitor may not see them. */
export interface Overview {
  readonly status: Status;
  /** The clock by which signatures are judged. */
  readonly now: number;
  readonly has_admins: boolean;
  readonly figures?: Figures;
  readonly refusal?: string;
}

/** The answer to `POST /v1/console/session`. */
export interface Session {
  readonly token: string;
  readonly pubkey: string;
  readonly is_admin: boolean;
  readonly may_read: boolean;
}

export interface ClientRow {
  readonly address: string;
  readonly door: string;
  readonly pubkeys: readonly string[];
  readonly connected_ms: number;
  readonly subscriptions: number;
  readonly unsent_bytes: number;
}

export interface ListRow {
  readonly list: string;
  readonly subject: string;
  readonly value: string;
  readonly reason: string;
}

export interface HeldRow {
  readonly id: string;
  readonly pubkey: string;
  readonly rule: string;
  readonly address: string | null;
  readonly held_at: number;
}

/** The answer to `GET /v1/console/admin`. */
export interface AdminView {
  readonly clients: Listed<ClientRow>;
  readonly lists: Listed<ListRow>;
  readonly quarantine: Listed<HeldRow>;
}
