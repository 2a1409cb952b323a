// The policies that every relay has.

import { isOwnRecord } from '../../event/aether/own-records.js';
import { isRemovalRequest, NOSTR_REMOVAL_KINDS } from '../../event/deletion.js';
import { RelayError } from '../../event/errors.js';
import { parseJson } from '../../event/json/json.js';
import { parseEvent } from '../../event/json/parse.js';
import type { EventRecord } from '../../event/record.js';
import { OWN_KINDS } from '../own-records.js';
import { IMPORT_DOOR, isProtected, NOSTR_AUTH_KIND, NOSTR_PRIVATE_KINDS, type Policy } from '../policy.js';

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
export function nostrPrivacy(privateKinds: ReadonlySet<number>): Policy {
  const isUsual = [...privateKinds].sort().join() === [...NOSTR_PRIVATE_KINDS].sort().join();
  return {
    review(event, { pubkeys, door }) {
      if (event.protocol !== 'nostr') return undefined;
      if (event.kind === NOSTR_AUTH_KIND) {
        return new RelayError('validation_failed', `kind ${NOSTR_AUTH_KIND} is for AUTH and is never published`);
      }
      if (door === IMPORT_DOOR) return undefined;
      if (embedsProtected(event)) return new RelayError('blocked', 'a repost may not embed a protected event');
      if (!isProtected(event) || pubkeys.has(event.pubkey)) return undefined;
      const reason = pubkeys.size === 0 ? 'auth_required' : 'restricted';
      return new RelayError('blocked', 'a protected event may only be published by its authenticated author', {
        reason,
      });
    },

    guards: { nostr: [...privateKinds] },
    readRef: isUsual ? '' : `private ${[...privateKinds].sort()}`,
    withdraws: isRemovalRequest,
    lastingKinds: { nostr: NOSTR_REMOVAL_KINDS },

    mayRead(event, { pubkeys }) {
      if (event.protocol !== 'nostr' || !privateKinds.has(event.kind)) return true;
      return pubkeys.has(event.pubkey) || event.tags.some((tag) => tag[0] === 'p' && pubkeys.has(tag[1] ?? ''));
    },
  };
}

export const ownRecordPrivacy: Policy = {
  review: (event, { door }) =>
    isOwnRecord(event) && door !== IMPORT_DOOR
      ? new RelayError('blocked', "that key is for a relay's own records")
      : undefined,
  guards: { aether: Object.values(OWN_KINDS) },
  mayRead: (event) => !isOwnRecord(event),
};
