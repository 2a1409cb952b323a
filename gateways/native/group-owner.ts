// Whose group a native session joins: its own, or the one that a chain of tokens lets it into.
import { CapabilityError, checkChain, checkLinks } from '../../src/event/aether/tokens.js';
import { RelayError } from '../../src/event/errors.js';
import type { Filter } from '../../src/event/filter/filter.js';
import { NS_PER_MS } from '../../src/event/time.js';
import type { Application } from '../../src/relay/groups/member.js';
import type { Client } from '../../src/relay/policy.js';
import type { ClientMessage } from '../../src/wire/messages.js';
import type { GroupTerms } from '../../src/wire/work.js';

/** The first key that it signed in with. */
export function ownerOf({ pubkeys: [first] }: Client): string {
  if (first !== undefined) return first;
  throw new RelayError('blocked', 'a group needs a session that has signed in', { reason: 'auth_required' });
}

function grantOf(chain: unknown, name: string, client: Client, now: number): Pick<Application, 'owner' | 'until'> {
  try {
    const links = checkLinks(chain);
    if (links.some(({ maxUses }) => maxUses !== undefined))
      throw new CapabilityError('used_up', 'a token has max_uses, and a relay does not count uses');
    const [owner = '', holder = ''] = [links[0]?.token.issuer, links.at(-1)?.token.subject];
    const subject = client.pubkeys.has(holder) ? holder : ownerOf(client);
    checkChain(chain, { roots: [owner], subject, capability: `group:${name}`, time: BigInt(now) * NS_PER_MS });
    const ends = links.flatMap(({ notAfter }) => (notAfter === undefined ? [] : Number(notAfter / NS_PER_MS)));
    return { owner, until: ends.length > 0 ? Math.min(...ends) : undefined };
  } catch (error) {
    throw error instanceof CapabilityError ? new RelayError('blocked', `chain: ${error.message}`) : error;
  }
}

export function applicationOf(
  { subId: id, filters: filtersJson, after }: Extract<ClientMessage, { type: 'subscribe' }>,
  { chain, ...terms }: GroupTerms,
  filters: readonly Filter[],
  client: Client,
  now: number,
): Application {
  const own = { owner: ownerOf(client), until: undefined };
  return {
    ...terms,
    ...(chain === undefined ? own : grantOf(chain, terms.name, client, now)),
    id,
    filters,
    filtersJson,
    after,
  };
}
