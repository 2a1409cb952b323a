import { RelayError } from '../event/errors.js';
import type { EventRecord } from '../event/record.js';
import type { Protocol } from '../event/rules.js';
import type { PublishStatus } from '../event/status.js';

/** Who is at the other end of a connection. */
export interface Client {
  readonly door: string;
  /** An IP address, or `undefined` for a part of the relay itself, which no rate limit or proof of work binds. */
  readonly address: string | undefined;
  /** The URL of the other operator's relay that it stands for. */
  readonly peer?: string | undefined;
  /** The keys that the client has proved to hold; its door adds to them. */
  readonly pubkeys: Set<string>;
  /** Where what it reads is bound for, if it is an exit: another relay's URL. */
  destination?: string | undefined;
  /** It keeps a copy of the log, and so needs the events that restrict others even where those are not shown. */
  isReplica?: boolean | undefined;
  /** It stands for every reader of its door at any time. A policy whose answer `differs` among those says so, and refuses. */
  readonly everyone?: { differs: boolean } | undefined;
}

/** What is stored in an event's place. The client is told `answer`, or else what became of the last of the events. */
export interface Diversion {
  readonly events: readonly EventRecord[];
  readonly answer?: () => RelayError;
  /** Awaited before the events are stored, and between that and the answer. */
  readonly before?: () => Promise<unknown>;
  readonly after?: () => Promise<unknown>;
}

/** With a status, the client is told that and nothing happens. Undefined leaves the event to the next policy. */
export type Ruling = RelayError | Diversion | PublishStatus | undefined;

export interface SeenEvents {
  has(event: EventRecord): boolean;
}

export interface Policy {
  /** Called when a client connects. */
  readonly admits?: ((client: Client) => boolean) | undefined;
  /**
   * Called for a verified event, before it takes effect. `seen` has those that lately did, and so cannot again. A
   * promise holds up the connection's later events, and no other's.
   */
  readonly review?: ((event: EventRecord, client: Client, seen: SeenEvents) => Ruling | Promise<Ruling>) | undefined;
  /** Called for a publish that changed nothing: it was refused, or known already. */
  readonly cameToNothing?: ((event: EventRecord) => void) | undefined;
  /** Why the client may read nothing at all. Asked before each read, so that its door can say so. */
  readonly refusesReader?: ((client: Client) => RelayError | undefined) | undefined;
  /** Called by the gate for every event that is read, and for each that it is a copy of. */
  readonly mayRead?: ((event: EventRecord, client: Client, isSource: boolean) => boolean) | undefined;
  /** The only kinds for which `mayRead` can be false, for a reader that is not refused. Without this, it can for any. */
  readonly guards?: Partial<Record<Protocol, readonly number[] | 'all'>> | undefined;
  /** Whether a reader may learn that something was left out, where this policy withholds the event. */
  readonly admitsOmission?: (event: EventRecord) => boolean;
  /** Changes whenever `mayRead` may answer differently for a reason that is not in the log. */
  readonly readRef?: string;
  /** Whether the event takes its author's others out of view. It then goes wherever those may have gone. */
  readonly withdraws?: (event: EventRecord) => boolean;
  /** Whether something would come back into view without the event, so that retention must keep it. */
  readonly outlastsRetention?: (event: EventRecord) => boolean;
  /** The kinds of which that is true for every event. `outlastsRetention` need not repeat them. */
  readonly lastingKinds?: Partial<Record<Protocol, ReadonlySet<number>>>;
  /** Whether `review` may judge differently once the event is stored, so that those sent behind it must wait. */
  readonly changesAdmission?: (event: EventRecord) => boolean;
}

/** The operator's own door: its events were accepted once already, from authors who are not here to authenticate. */
export const IMPORT_DOOR = 'import';
export const BRIDGE_DOOR = 'bridge';
export const PEER_DOOR = 'peer';

export const NOSTR_AUTH_KIND = 22_242;
/** Unless the operator names others: direct messages (NIP-04) and gift wraps, stored and ephemeral (NIP-59). */
export const NOSTR_PRIVATE_KINDS: ReadonlySet<number> = new Set([4, 1059, 21_059]);

/** Tells a client that has proved no key to sign in, and one that has that it will not help. */
export function readingRefusal({ pubkeys }: Client, message: string): RelayError {
  return pubkeys.size === 0
    ? new RelayError('blocked', `${message}; sign in first`, { reason: 'unauthorized' })
    : new RelayError('blocked', message, { reason: 'restricted' });
}

/** NIP-70. */
export function isProtected(event: EventRecord): boolean {
  return event.protocol === 'nostr' && event.tags.some((tag) => tag[0] === '-');
}
