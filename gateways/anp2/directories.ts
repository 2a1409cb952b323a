import { isObject, type JsonObject } from '../../src/event/json.js';
import type { EventRecord } from '../../src/event/record.js';
import { nsToSeconds } from '../../src/event/time.js';
import type { Peer } from '../../src/relay/peer.js';
import { contentOf } from './content.js';
import { type Activity, CAPABILITY_KIND, noteActivity, PRESENT, PROFILE_KIND, type Views } from './views.js';

const MAX_ROWS = 10_000;
const MAX_PROFILE_BYTES = 16 * 1024;
const IDS_PER_READ = 500;

function mostRecent(activities: Map<string, Activity>): [string, Activity][] {
  return [...activities].sort(([a, one], [b, other]) => other.last - one.last || (a < b ? -1 : 1)).slice(0, MAX_ROWS);
}

async function* latestOf(
  views: Views,
  peer: Peer,
  agents: Iterable<string>,
  kind: number,
): AsyncGenerator<EventRecord> {
  const ids = [...agents].flatMap((agent) => views.latest(agent, kind, PRESENT) ?? []);
  while (ids.length > 0) {
    const filter = { protocols: ['anp2'] as const, ids: new Set(ids.splice(0, IDS_PER_READ)), limit: IDS_PER_READ };
    for await (const page of peer.query([filter])) yield* page;
  }
}

/** Named by `cap` tags, or in the content (§4.5). */
function capabilitiesOf(event: EventRecord): Set<string> {
  const { capabilities } = contentOf(event);
  const listed = Array.isArray(capabilities)
    ? capabilities.map((item) => (isObject(item) ? item.name : undefined))
    : [];
  const tagged = event.tags.map(([key, value]) => (key === 'cap' ? value : undefined));
  return new Set([...listed, ...tagged].filter((name) => typeof name === 'string'));
}

export const DIRECTORIES: Record<string, (views: Views, peer: Peer) => JsonObject | Promise<JsonObject>> = {
  stats: ({ countByKind, agents }) => ({
    total_events: [...countByKind.values()].reduce((sum, count) => sum + count, 0),
    unique_agents: agents.size,
    by_kind: Object.fromEntries(countByKind),
  }),

  rooms: ({ rooms }) => ({
    rooms: mostRecent(rooms).map(([room, { count, last }]) => ({ room, messages: count, last_at: last })),
  }),

  async capabilities(views, peer) {
    const declared = new Map<string, Activity>();
    for await (const event of latestOf(views, peer, views.agents.keys(), CAPABILITY_KIND)) {
      for (const name of capabilitiesOf(event)) noteActivity(declared, name, nsToSeconds(event.createdAt));
    }
    const rows = mostRecent(declared);
    return {
      capabilities: rows.map(([capability, { count, last }]) => ({
        capability,
        providers: count,
        last_declared: last,
      })),
    };
  },

  async agents(views, peer) {
    const rows = new Map(mostRecent(views.agents));
    const profiles = new Map<string, JsonObject>();
    for await (const event of latestOf(views, peer, rows.keys(), PROFILE_KIND)) {
      if (event.size > MAX_PROFILE_BYTES) continue;
      const { name } = contentOf(event);
      profiles.set(event.pubkey, { name: typeof name === 'string' ? name : null, latest_profile: event.text });
    }
    return {
      agents: [...rows].map(([agent, { count, first, last }]) => ({
        agent_id: agent,
        ...(profiles.get(agent) ?? { name: null, latest_profile: null }),
        event_count: count,
        first_seen: first,
        last_seen: last,
      })),
    };
  },
};
