import { RelayError } from '../event/errors.js';
import { parseJson } from '../event/json/json.js';
import { parseEvent } from '../event/json/parse.js';
import type { EventRecord } from '../event/record.js';

/** Who is at the other end of a connection. */
export interface Client {
  readonly door: string;
  /** An IP address, or `undefined` for a part of the relay itself, which no rate limit or proof of work binds. */
  readonly address: string | undefined;
  /** The URL of the other operator's relay that it stands for. */
  readonly peer?: string | undefined;
  /** The keys that the client has proved to hold; its door adds to them. */
  readonly pubkeys: Set<string>;
}

/** What is stored in an event's place. The client is told `answer`, or else what became of the last of the events. */
export interface Diversion {
  readonly events: readonly EventRecord[];
  readonly answer?: () => RelayError;
}

export interface SeenEvents {
  has(event: EventRecord): boolean;
}

export interface Policy {
  /** Called when a client connects. */
  readonly admits?: ((client: Client) => boolean) | undefined;
  /** Called for a verified event, before it takes effect. `seen` has those that lately did, and so cannot again. */
  readonly review?:
    | ((event: EventRecord, client: Client, seen: SeenEvents) => RelayError | Diversion | undefined)
    | undefined;
  /** Called for a publish that changed nothing: it was refused, or known already. */
  readonly cameToNothing?: ((event: EventRecord) => void) | undefined;
  /** Called for every stored, live and counted event, at every door. */
  readonly mayRead?: ((event: EventRecord, client: Client) => boolean) | undefined;
}

/** The operator's own door: its events were accepted once already, from authors who are not here to authenticate. */
export const IMPORT_DOOR = 'import';
export const BRIDGE_DOOR = 'bridge';
export const PEER_DOOR = 'peer';

export const NOSTR_AUTH_KIND = 22_242;
/** Direct messages (NIP-04) and gift wraps, stored and ephemeral (NIP-59). */
export const NOSTR_PRIVATE_KINDS: ReadonlySet<number> = new Set([4, 1059, 21_059]);

/** NIP-70. */
export function isProtected(event: EventRecord): boolean {
  return event.protocol === 'nostr' && event.tags.some((tag) => tag[0] === '-');
}

const NOSTR_REPOST_KINDS: ReadonlySet<number> = new Set([6, 16]);

/** NIP-70: a repost may name a protected event, but not carry a copy of it. */
function embedsProtected(event: EventRecord): boolean {
  if (!NOSTR_REPOST_KINDS.has(event.kind)) return false;
  try {
    return isProtected(parseEvent('nostr', parseJson(event.content)));
  } catch {
    return false;
  }
}

/** What Nostr asks of a relay whichever door an event comes or leaves by. */
export const nostrPrivacy: Policy = {
  review(event, { pubkeys, door }) {
    if (event.protocol !== 'nostr') return undefined;
    if (event.kind === NOSTR_AUTH_KIND) {
      return new RelayError('validation_failed', `kind ${NOSTR_AUTH_KIND} is for AUTH and is never published`);
    }
    if (door === IMPORT_DOOR) return undefined;
    if (embedsProtected(event)) return new RelayError('blocked', 'a repost may not embed a protected event');
    if (!isProtected(event) || pubkeys.has(event.pubkey)) return undefined;
    const reason = pubkeys.size === 0 ? 'auth_required' : 'restricted';
    return new RelayError('blocked', 'a protected event may only be published by its authenticated author', { reason });
  },

  mayRead(event, { pubkeys }) {
    if (event.protocol !== 'nostr' || !NOSTR_PRIVATE_KINDS.has(event.kind)) return true;
    return pubkeys.has(event.pubkey) || event.tags.some((tag) => tag[0] === 'p' && pubkeys.has(tag[1] ?? ''));
  },
};
