// What only an admin sees. All of it is in memory, so it needs no store.
import { LIST_SUBJECTS } from '../../../src/access/lists.js';
import type { Membrane } from '../../../src/access/membrane.js';
import { RelayError } from '../../../src/event/errors.js';
import { hexOfTyped } from '../../../src/files/typed-keys.js';
import type { ConnectedClient } from '../../../src/relay/relay.js';
import type { AdminView, ClientRow, HeldRow, Listed, ListRow } from '../answers.js';

/** Of the clients, of the quarantine, and of each list. */
const MAX_ROWS = 100;
const MAX_FIND_LENGTH = 256;

/** Whether any of a row's texts has what the admin is looking for. Undefined if they look for nothing. */
type Finder = ((...texts: (string | undefined)[]) => boolean) | undefined;

function clientsOf(clients: readonly ConnectedClient[], finds: Finder): Listed<ClientRow> {
  const found = clients.filter(({ client }) => finds?.(client.address, client.door, ...client.pubkeys) ?? true);
  const rows = found
    .map((peer) => ({ peer, unsent: peer.backlogBytes }))
    .sort((a, b) => b.unsent - a.unsent || b.peer.subscriptionCount - a.peer.subscriptionCount)
    .slice(0, MAX_ROWS)
    .map(({ peer: { client, subscriptionCount, connectedAt }, unsent }) => ({
      address: client.address ?? '',
      door: client.door,
      pubkeys: [...client.pubkeys],
      connected_ms: Math.round(performance.now() - connectedAt),
      subscriptions: subscriptionCount,
      unsent_bytes: unsent,
    }));
  return { total: found.length, rows };
}

function listsOf({ lists }: Membrane, finds: Finder): Listed<ListRow> {
  const listed = { total: 0, rows: [] as ListRow[] };
  for (const list of ['banned', 'allowed'] as const) {
    for (const subject of LIST_SUBJECTS) {
      const entries = lists[list][subject];
      let found = 0;
      for (const [value, reason] of entries) {
        if (finds && !finds(value, reason)) continue;
        if (++found <= MAX_ROWS) listed.rows.push({ list, subject, value, reason });
        // A list may have a million entries.
        else if (!finds) break;
      }
      listed.total += finds ? found : entries.size;
    }
  }
  return listed;
}

function quarantineOf({ quarantine }: Membrane, finds: Finder): Listed<HeldRow> {
  const found = [...quarantine.held.values()].filter(
    ({ id, pubkey, rule, client }) => finds?.(id, pubkey, rule, client.address) ?? true,
  );
  const rows = found
    .sort((a, b) => a.heldAt - b.heldAt)
    .slice(0, MAX_ROWS)
    .map(({ id, pubkey, rule, client, heldAt }) => ({
      id,
      pubkey,
      rule,
      address: client.address ?? null,
      held_at: heldAt,
    }));
  return { total: found.length, rows };
}

export function adminView(clients: readonly ConnectedClient[], membrane: Membrane, find: string): AdminView {
  if (find.length > MAX_FIND_LENGTH)
    throw new RelayError('too_large', `find may have at most ${MAX_FIND_LENGTH} characters`);
  const wanted = hexOfTyped(find) ?? find.trim().toLowerCase();
  const finds: Finder = wanted ? (...texts) => texts.some((text) => text?.toLowerCase().includes(wanted)) : undefined;
  return {
    clients: clientsOf(clients, finds),
    lists: listsOf(membrane, finds),
    quarantine: quarantineOf(membrane, finds),
  };
}
