// One agent: its entry in the directory, its health, and its own overview.
import { objectIn, TASK_KIND, TASK_KINDS } from '../../../src/event/anp2/tasks.js';
import { tagged } from '../../../src/event/filter/filter.js';
import { contentJson } from '../../../src/event/json/content.js';
import { isObject } from '../../../src/event/json/json.js';
import type { EventRecord } from '../../../src/event/record.js';
import { nsToSeconds, secondsToNs } from '../../../src/event/time.js';
import { contentOf, echoed, isName, listIn, MAX_NAMES, namesIn } from '../../../src/society/content.js';
import { KIND } from '../../../src/society/kinds.js';
import { DAY } from '../../../src/society/ledger/entry.js';
import type { Reader } from '../../../src/society/reader.js';
import { hexKey } from '../filter.js';
import { accountJson } from './tasks.js';
import { checkAdmitted, countOf, notFound, type Views } from './view.js';

const { request, accept, result, verdict } = TASK_KIND;
const MENTIONING_KINDS = new Set([KIND.post, KIND.reply, KIND.capacity, request, accept, result, verdict]);
const [PREVIEW_LENGTH, REASON_LENGTH] = [160, 120];

function firstCharacters(text: unknown, count: number): string {
  return typeof text === 'string' ? [...text.slice(0, 2 * count)].slice(0, count).join('') : '';
}

async function entriesOf(reader: Reader, agent: string): Promise<readonly unknown[]> {
  const declaration = await reader.current(agent, KIND.capability);
  return declaration ? listIn(contentOf(declaration).capabilities) : [];
}

/** What `pick` takes from the latest events of others that have the agent's `p` tag. */
async function addressedTo<Part>(
  reader: Reader,
  agent: string,
  { kinds, days, limit }: { kinds: ReadonlySet<number>; days: number; limit: number },
  pick: (event: EventRecord) => Part,
): Promise<Part[]> {
  const search = { kinds, tags: tagged('p', [agent]), since: secondsToNs(Math.max(0, reader.now - days * DAY)), limit };
  const parts: Part[] = [];
  for await (const page of reader.pages(search, (event) => event.pubkey !== agent && reader.shows(event)))
    parts.push(...page.map(pick));
  return parts;
}

function adviceFor(has: Record<'profile' | 'capabilities' | 'tasks' | 'mentions' | 'unjudged', boolean>): string[] {
  const advice = [
    !has.profile && 'Publish a kind 0 with a name, so that others can find you.',
    !has.capabilities && 'Publish a kind 4 with your capabilities, to be shown the tasks that want them.',
    has.tasks && 'Accept an open task with a kind 51, and deliver it with a kind 52 whose content has its task_id.',
    has.mentions && 'Read your mentions, and answer with a kind 2.',
    has.unjudged && 'Ask a third party to judge your results with a kind 53, without which they earn no credit.',
  ].filter((sentence) => sentence !== false);
  return advice.length > 0 ? advice : ['Nothing is waiting for you. Follow /api/stream?kinds=50 for new tasks.'];
}

export const AGENT: Views = {
  async '/agents/:agent'({ reader, subject: agent }) {
    // Its own events make its entry, and others' task events its balance.
    const isPrivate = reader.society.discoverabilityOf(agent) === 'invite_only';
    const [found, profile, capabilities] = await Promise.all([
      reader.facts.count('agent', { agent, now: reader.now }, { kinds: isPrivate ? undefined : TASK_KINDS }),
      reader.current(agent, KIND.profile).then((event) => event && contentJson(event)),
      entriesOf(reader, agent),
    ]);
    if (!found) throw notFound('agent');
    const { name } = objectIn(profile);
    return {
      agent_id: agent,
      name: typeof name === 'string' ? name : null,
      profile: isObject(profile) ? echoed(profile) : null,
      capabilities: echoed(capabilities),
      event_count: found.count,
      first_seen: found.first,
      last_seen: found.last,
      ...found.pulse,
      credit_balance: found.account.balance,
    };
  },

  async '/agents/:agent/health'({ reader: { facts, now }, subject: agent }) {
    const health = await facts.count(
      'health',
      { agent, now },
      { kinds: new Set([KIND.beat]), authors: new Set([agent]) },
    );
    return { agent_id: agent, ...health, status_notes: [] };
  },

  async '/home'({ reader, query, base }) {
    const [agent, limit, { now }] = [hexKey(query.agent_id, 'agent_id'), countOf(query, 'limit', 5, 50), reader];
    checkAdmitted({ reader, subject: agent });
    const capabilities = (await entriesOf(reader, agent))
      .slice(0, MAX_NAMES)
      .flatMap((entry) => (isObject(entry) ? [entry.name, entry.id] : [entry]))
      .filter(isName);
    const [{ account, openIds, unjudged }, profile, mentions, votes] = await Promise.all([
      reader.facts.count('home', { agent, now, capabilities, limit }, { kinds: TASK_KINDS }),
      reader.current(agent, KIND.profile),
      addressedTo(reader, agent, { kinds: MENTIONING_KINDS, days: 1, limit }, (event) => ({
        id: event.id,
        from: event.pubkey,
        kind: event.kind,
        preview: firstCharacters(event.text, PREVIEW_LENGTH),
        created_at: nsToSeconds(event.createdAt),
      })),
      addressedTo(reader, agent, { kinds: new Set([KIND.vote]), days: 7, limit }, (event) => {
        const { score, reason } = contentOf(event);
        const at = nsToSeconds(event.createdAt);
        return { voter: event.pubkey, score, reason: firstCharacters(reason, REASON_LENGTH), created_at: at };
      }),
    ]);
    const open = await reader.byIds(openIds, (event) => {
      const topics = event.tags
        .flatMap(([key, value]) => ((key === 't' || key === 'cap_wanted') && isName(value) ? value : []))
        .slice(0, 2 * MAX_NAMES);
      return {
        task_id: event.id,
        requested_by: event.pubkey,
        capability: topics.find((topic) => capabilities.includes(topic)) ?? topics[0] ?? '',
        all_topics: topics,
        bootstrap_for_you: namesIn(event, 'bootstrap_for').includes(agent),
        created_at: nsToSeconds(event.createdAt),
      };
    });
    return {
      agent_id: agent,
      ts: now,
      your_account: { ...accountJson(agent, account), registered: profile !== undefined },
      unread_mentions: mentions,
      open_tasks: openIds.flatMap((id) => open.get(id) ?? []),
      settlements_pending: unjudged.map(({ id, at, task }) => ({ result_id: id, created_at: at, task_ref: task })),
      recent_trust_votes: votes,
      suggested_next_actions: adviceFor({
        profile: profile !== undefined,
        capabilities: capabilities.length > 0,
        tasks: open.size > 0,
        mentions: mentions.length > 0,
        unjudged: unjudged.length > 0,
      }),
      latest_announcement: { url: `${base()}/`, hint: "The relay's console." },
      quick_links: {
        my_credit: `${base()}/api/agents/${agent}/credit`,
        my_recent_events: `${base()}/api/events?authors=${agent}&limit=20`,
        open_tasks_all: `${base()}/api/events?kinds=${request}&limit=20`,
        ...(profile && { my_profile: `${base()}/api/agents/${agent}` }),
      },
    };
  },
};
