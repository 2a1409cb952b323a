import type { JsonObject } from '../../../src/event/json/json.js';
import { contentOf } from '../../../src/society/content.js';
import { admits, currentVersion, discoverabilityOf } from '../../../src/society/government/visibility.js';
import { KIND } from '../../../src/society/kinds.js';
import { type Activity, noteActivity } from '../../../src/society/ledger/activity.js';
import { ascending } from '../../../src/society/ledger/entry.js';
import type { Reader } from '../../../src/society/reader.js';
import { optionalInteger } from '../filter.js';
import { countOf, type Views } from './view.js';

const [USUAL_ROWS, MAX_ROWS] = [200, 10_000];
const MAX_PROFILE_BYTES = 16 * 1024;

function mostRecent(rows: readonly Activity[], query: JsonObject): Activity[] {
  const offset = optionalInteger(query, 'offset') ?? 0;
  const end = offset + countOf(query, 'limit', USUAL_ROWS, MAX_ROWS);
  // Sorting bare numbers is several times quicker, and leaves few rows to be sorted in full.
  const oldest = new Float64Array(rows.map(({ last }) => last)).sort().at(-end) ?? 0;
  return rows
    .filter(({ last }) => last >= oldest)
    .sort((a, b) => b.last - a.last || ascending(a.name, b.name))
    .slice(offset, end);
}

/** The kinds that change who is seen to declare what. */
const BEARING_KINDS = [KIND.profile, KIND.capability, KIND.flag, KIND.follow, KIND.revoke];
/** By rulings, which are made anew with every weighing and every ledger. The second is part of `key` for the debounce's sake. */
const lastCounted = new WeakMap<object, { key: string; rows: Activity[] }>();

function declaredCapabilities({ society, lens, now }: Reader): Activity[] {
  const { ledger, rulings } = society;
  const key = JSON.stringify([lens, now, BEARING_KINDS.map((kind) => ledger.countByKind.get(kind))]);
  const last = lastCounted.get(rulings);
  if (last?.key === key) return last.rows;
  const declared = new Map<string, Activity>();
  for (const agent of ledger.versions.agentsWith(KIND.capability)) {
    const version = currentVersion(society, agent, KIND.capability, lens);
    if (!version || !admits(society, agent, lens.agent) || society.isHidden(version.id, agent)) continue;
    for (const name of version.capabilities ?? []) noteActivity(declared, name, version.at);
  }
  const rows = [...declared.values()];
  lastCounted.set(rulings, { key, rows });
  return rows;
}

export const DIRECTORIES: Views = {
  '/stats': ({
    reader: {
      society: { ledger },
    },
  }) => ({
    total_events: [...ledger.countByKind.values()].reduce((sum, count) => sum + count, 0),
    unique_agents: ledger.agents.size,
    by_kind: Object.fromEntries([...ledger.countByKind].sort(([a], [b]) => a - b)),
  }),

  '/rooms': ({ reader, query }) => ({
    rooms: mostRecent([...reader.society.ledger.rooms.values()], query).map(({ name, count, last }) => ({
      room: name,
      messages: count,
      last_at: last,
    })),
  }),

  '/capabilities'({ reader, query }) {
    const rows = mostRecent(declaredCapabilities(reader), query);
    return {
      capabilities: rows.map(({ name, count, last }) => ({ capability: name, providers: count, last_declared: last })),
    };
  },

  async '/agents'({ reader, query }) {
    const { society, lens } = reader;
    const rows = mostRecent(
      [...society.ledger.agents.values()].filter(({ name }) => discoverabilityOf(society, name) === 'public'),
      query,
    );
    const ids = rows.map(({ name }) => currentVersion(society, name, KIND.profile, lens)?.id ?? '');
    const profiles = await reader.byIds(ids.filter(Boolean), (event) => {
      if (event.size > MAX_PROFILE_BYTES) return undefined;
      const { name } = contentOf(event);
      return { name: typeof name === 'string' ? name : null, latest_profile: event.text };
    });
    return {
      agents: rows.map(({ name, count, first, last }, i) => ({
        agent_id: name,
        ...(profiles.get(ids[i] as string) ?? { name: null, latest_profile: null }),
        event_count: count,
        first_seen: first,
        last_seen: last,
      })),
    };
  },
};
