// §12.9.3, the receiver's side, and the relays that have announced themselves.
import { randomBytes } from 'node:crypto';
import { toBase64, toHex } from '../../src/event/bytes/platform.js';
import { RelayError } from '../../src/event/errors.js';
import { isObject, type JsonObject } from '../../src/event/json/json.js';
import { parseEvent } from '../../src/event/json/parse.js';
import { nsToSeconds } from '../../src/event/time.js';
import type { Peer } from '../../src/relay/peer.js';
import type { Anp2 } from '../../src/society/anp2.js';
import { contentOf, isName, nameOrNull } from '../../src/society/content.js';
import { ALL_BRANCHES } from '../../src/society/government/branches.js';
import { KIND } from '../../src/society/kinds.js';
import { rounded } from '../../src/society/rounded.js';
import { BloomFilter, BYTES_PER_ID } from '../../src/wire/bloom.js';
import { invalidMessage } from '../../src/wire/messages.js';
import { parseAnp2Filter } from './filter.js';
import { countOf, type Views } from './views/view.js';

const MAX_EVENTS = 1000;
const MAX_FILTER_IDS = 10_000;
const MAX_ANNOUNCEMENTS = 500;

/** Anyone may gossip: each event counts as one publish of the sender's. */
export async function takeGossip({ relay }: Anp2, peer: Peer, body: unknown): Promise<JsonObject> {
  if (!Array.isArray(body)) throw invalidMessage('gossip is a list of events');
  if (body.length > MAX_EVENTS) throw new RelayError('too_large', `gossip may hold ${MAX_EVENTS} events`);
  const results = await Promise.allSettled(body.map(async (json) => peer.published(parseEvent('anp2', json))));
  const count = (status: string): number =>
    results.filter((result) => result.status === 'fulfilled' && result.value === status).length;
  const rejected = results.flatMap((result, i) => {
    if (result.status === 'fulfilled') return [];
    const { code, message } = relay.refusalFor(result.reason);
    return { id: isObject(body[i]) ? nameOrNull(body[i].id) : null, error: code, detail: message };
  });
  return { accepted: count('stored'), duplicates: count('duplicate'), rejected };
}

export const GOSSIP: Views = {
  async '/gossip/bloom'({ reader, query }) {
    const limit = countOf(query, 'limit', MAX_FILTER_IDS, MAX_FILTER_IDS);
    const everything = reader.with({ includeRevoked: true, branches: [ALL_BRANCHES] });
    const ids: Uint8Array[] = [];
    for await (const page of everything.pages(
      { ...parseAnp2Filter({ ...query, limit: undefined }, limit) },
      everything.allows,
    )) {
      for (const { idBytes } of page) ids.push(Uint8Array.from(idBytes));
    }
    const filter = new BloomFilter(randomBytes(16), new Uint8Array(BYTES_PER_ID * ids.length));
    for (const id of ids) filter.add(id);
    return { count: ids.length, salt: toHex(filter.salt), bits: toBase64(filter.bits) };
  },

  async '/relays'({ anp2, reader }) {
    const events = await reader
      .with({ branches: [ALL_BRANCHES] })
      .sample({ kinds: new Set([KIND.relay]), limit: MAX_ANNOUNCEMENTS });
    const latest = new Map(events.toReversed().map((event) => [event.pubkey, event]));
    const relays = [...latest.values()].flatMap((event) => {
      const { url, preferred_branch: preferred, served_branches: served } = contentOf(event);
      if (!isName(url)) return [];
      const branches = {
        preferred_branch: nameOrNull(preferred),
        served_branches: [served].flat().filter(isName).slice(0, 100),
      };
      const standing = {
        weight: rounded(reader.society.standing.weightOf(event.pubkey)),
        revoked: anp2.isRevoked(url),
      };
      return { agent_id: event.pubkey, url, ...branches, announced_at: nsToSeconds(event.createdAt), ...standing };
    });
    return { relays: relays.sort((a, b) => b.weight - a.weight || b.announced_at - a.announced_at) };
  },
};
