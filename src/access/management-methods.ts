// NIP-86's methods, and three more for the quarantine.
import { isIP, SocketAddress } from 'node:net';
import { z } from 'zod';
import { parsed } from '../carrier/refs.js';
import { decodeUtf8 } from '../event/bytes/platform.js';
import { anyKey } from '../files/key-schema.js';
import { type Listing, type ListSubject, listedAddress } from './lists.js';
import type { Membrane } from './membrane.js';

type Method = (membrane: Membrane, params: readonly unknown[]) => unknown;

const eventId = z
  .string()
  .toLowerCase()
  .regex(/^[0-9a-f]{64}$/, { error: 'must be 64 hex characters' });
const VALUES: Record<ListSubject, z.ZodType<string>> = {
  pubkey: anyKey,
  event: eventId,
  kind: z
    .union([z.int().min(0), z.string().regex(/^\d{1,15}$/)], { error: 'must be a whole number' })
    .transform((kind) => String(Number(kind))),
  ip: z
    .string()
    .refine((text) => isIP(text.replace(/\/64$/, '')), { error: 'must be an IP address' })
    .transform((text) =>
      listedAddress(
        new SocketAddress({ address: text.replace(/\/64$/, ''), family: text.includes(':') ? 'ipv6' : 'ipv4' }).address,
      ),
    ),
};
const reason = z.string().max(1000).nullish();
const FIELDS = { pubkey: 'pubkey', event: 'id', ip: 'ip' };

function put(subject: ListSubject, listing: Listing): Method {
  return async (membrane, [given, why]) => {
    const value = parsed(VALUES[subject], given, subject);
    await membrane.list(listing, subject, value, parsed(reason, why, 'reason') ?? '');
    if (subject === 'event' && membrane.quarantine.held.has(value))
      await membrane[listing === 'allowed' ? 'release' : 'drop'](value);
    return true;
  };
}

function take(subject: ListSubject, listing: Listing): Method {
  return async (membrane, [given]) => {
    const value = parsed(VALUES[subject], given, subject);
    if (membrane.lists[listing][subject].has(value)) await membrane.list(listing, subject, value);
    return true;
  };
}

function show(subject: ListSubject, listing: Listing): Method {
  return ({ lists }) =>
    [...lists[listing][subject]]
      .sort(([a], [b]) => a.localeCompare(b, 'en', { numeric: subject === 'kind' }))
      .map(([value, why]) => (subject === 'kind' ? Number(value) : { [FIELDS[subject]]: value, reason: why }));
}

export const METHODS: ReadonlyMap<string, Method> = new Map<string, Method>(
  Object.entries({
    supportedmethods: () => [...METHODS.keys()].slice(1),
    banpubkey: put('pubkey', 'banned'),
    unbanpubkey: take('pubkey', 'banned'),
    listbannedpubkeys: show('pubkey', 'banned'),
    allowpubkey: put('pubkey', 'allowed'),
    unallowpubkey: take('pubkey', 'allowed'),
    listallowedpubkeys: show('pubkey', 'allowed'),
    banevent: put('event', 'banned'),
    unbanevent: take('event', 'banned'),
    listbannedevents: show('event', 'banned'),
    allowevent: put('event', 'allowed'),
    unallowevent: take('event', 'allowed'),
    listallowedevents: show('event', 'allowed'),
    disallowkind: put('kind', 'banned'),
    undisallowkind: take('kind', 'banned'),
    listdisallowedkinds: show('kind', 'banned'),
    allowkind: put('kind', 'allowed'),
    unallowkind: take('kind', 'allowed'),
    listallowedkinds: show('kind', 'allowed'),
    blockip: put('ip', 'banned'),
    unblockip: take('ip', 'banned'),
    listblockedips: show('ip', 'banned'),
    listeventsneedingmoderation: ({ quarantine }) =>
      [...quarantine.held.values()]
        .sort((a, b) => a.heldAt - b.heldAt)
        .map(({ id, rule, pubkey, client, heldAt }) => ({
          id,
          reason: rule,
          pubkey,
          door: client.door,
          held_at: new Date(heldAt).toISOString(),
        })),
    /** As text, since an Aether event's time has more digits than most JSON parsers keep. */
    async getheldevent(membrane, [id]) {
      const event = await membrane.heldEvent(parsed(eventId, id, 'event'));
      return event ? decodeUtf8(event.json) : null;
    },
    releaseevent: (membrane, [id]) => membrane.release(parsed(eventId, id, 'event')).then(() => true),
    dropevent: (membrane, [id]) => membrane.drop(parsed(eventId, id, 'event')).then(() => true),
  } satisfies Record<string, Method>),
);
