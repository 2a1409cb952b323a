import { contentOf, MAX_PROFILE_BYTES } from '../../../src/society/content.js';
import { KIND } from '../../../src/society/kinds.js';
import { optionalText } from '../filter.js';
import { pageAsked, type Views } from './view.js';

const [USUAL_ROWS, MAX_ROWS] = [200, 10_000];

export const DIRECTORIES = {
  async '/stats'({ reader }) {
    const { events, agents, profiles, byKind } = await reader.facts.count('totals', undefined);
    return {
      total_events: events,
      unique_agents: agents,
      profile_nodes: profiles,
      visitors_only: agents - profiles,
      by_kind: Object.fromEntries(byKind),
    };
  },

  async '/rooms'({ reader, query }) {
    const rows = await reader.facts.count('mostRecent', { of: 'room', ...pageAsked(query, USUAL_ROWS, MAX_ROWS) });
    return { rooms: rows.map(({ name, count, last }) => ({ room: name, messages: count, last_at: last })) };
  },

  async '/capabilities'({ reader, query }) {
    const rows = await reader.facts.capabilities(pageAsked(query, USUAL_ROWS, MAX_ROWS));
    return {
      capabilities: rows.map(({ name, count, last }) => ({ capability: name, providers: count, last_declared: last })),
    };
  },

  async '/agents'({ reader, query }) {
    const rows = await reader.facts.count('agents', {
      name: optionalText(query, 'name'),
      now: reader.now,
      ...pageAsked(query, USUAL_ROWS, MAX_ROWS),
    });
    const ids = rows.map(({ name }) => reader.facts.currentId(name, KIND.profile) ?? '');
    const profiles = await reader.byIds(
      ids.filter(Boolean),
      (event) => {
        if (event.size > MAX_PROFILE_BYTES) return undefined;
        const { name } = contentOf(event);
        return { name: typeof name === 'string' ? name : null, latest_profile: event.text };
      },
      reader.allows,
    );
    return {
      agents: rows.map(({ name, count, first, last, pulse }, i) => ({
        agent_id: name,
        ...(profiles.get(ids[i] as string) ?? { name: null, latest_profile: null }),
        event_count: count,
        first_seen: first,
        last_seen: last,
        ...pulse,
      })),
    };
  },
} satisfies Views;
