// §12.2, from a sample of the latest events of each context, so that a read costs the same however busy those are.
import { authorsOf, tagged } from '../../../src/event/filter/filter.js';
import type { JsonObject } from '../../../src/event/json/json.js';
import type { EventRecord } from '../../../src/event/record.js';
import { nsToSeconds, secondsToNs } from '../../../src/event/time.js';
import { citedBy, namesIn, threadOf } from '../../../src/society/content.js';
import { KIND, POST_KINDS } from '../../../src/society/kinds.js';
import { append, ascending, DAY, newestFirst, valueIn } from '../../../src/society/ledger/entry.js';
import type { Reader } from '../../../src/society/reader.js';
import { rounded } from '../../../src/society/rounded.js';

/** How many events are looked at: the agent's own, and others' for each type of context. */
const SAMPLES = { own: 200, thread: 300, topic: 500, citation: 200, capability: 2000 };
const MAX_TOPICS = 10;
/** How likely one shared context is to mean a real acquaintance. */
const STRENGTHS = { thread: 0.4, citation: 0.3, topic: 0.2, capability: 0.1 };

type ContextType = keyof typeof STRENGTHS;

/** For each author, the topics on which it posted twice within a day. `events` are newest first. */
function regularTopics(events: readonly EventRecord[]): Map<string, Set<string>> {
  const [lastSeen, topics] = [new Map<string, number>(), new Map<string, Set<string>>()];
  for (const event of events) {
    const at = nsToSeconds(event.createdAt);
    for (const topic of namesIn(event, 't')) {
      const key = event.pubkey + topic;
      if ((lastSeen.get(key) ?? Infinity) - at <= DAY) valueIn(topics, event.pubkey, () => new Set()).add(topic);
      lastSeen.set(key, at);
    }
  }
  return topics;
}

export async function copresenceOf(reader: Reader, agent: string, sinceSeconds: number): Promise<JsonObject[]> {
  const { society } = reader;
  const since = secondsToNs(sinceSeconds);
  const met = new Map<string, { type: ContextType; ref: string }[]>();
  const meet = (other: string, type: ContextType, ref: string | undefined): void => {
    if (ref === undefined || other === agent || society.discoverabilityOf(other) !== 'public') return;
    if (!met.get(other)?.some((context) => context.type === type && context.ref === ref))
      append(met, other, { type, ref });
  };
  if (reader.lens.agent !== agent && society.discoverabilityOf(agent) !== 'public') return [];
  const own = await reader.sample({ ...authorsOf([agent]), kinds: POST_KINDS, since, limit: SAMPLES.own });

  const threads = new Set(own.flatMap((event) => threadOf(event) ?? []));
  const replies = { kinds: new Set([KIND.reply]), tags: tagged('e', threads), since, limit: SAMPLES.thread };
  for (const event of threads.size > 0 ? await reader.sample(replies) : []) {
    if (threads.has(threadOf(event) ?? '')) meet(event.pubkey, 'thread', threadOf(event));
  }

  const topics = [...(regularTopics(own).get(agent) ?? [])].slice(0, MAX_TOPICS);
  const limit = Math.floor(SAMPLES.topic / topics.length);
  const posts = await reader.sample(
    ...topics.map((topic) => ({ kinds: POST_KINDS, tags: tagged('t', [topic]), since, limit })),
  );
  for (const [other, regular] of regularTopics(posts))
    for (const topic of topics) if (regular.has(topic)) meet(other, 'topic', topic);

  const sources = new Set(own.flatMap(citedBy).slice(0, SAMPLES.citation));
  const citing = [...(await reader.facts.citing([...sources])).values()]
    .flat()
    .filter(({ at, author }) => at >= sinceSeconds && author !== agent);
  const claims = await reader.byIds(
    citing
      .sort(newestFirst)
      .slice(0, SAMPLES.citation)
      .map(({ id }) => id),
    (event) => ({ other: event.pubkey, cited: citedBy(event).filter((source) => sources.has(source)) }),
  );
  for (const { other, cited } of claims.values()) for (const source of cited) meet(other, 'citation', source);

  const names = await reader.facts.capabilitiesOf(agent);
  const most = Math.floor(SAMPLES.capability / names.length);
  const providers = names.length > 0 ? await reader.facts.count('providersOf', { names, limit: most }) : [];
  for (const [i, others] of providers.entries()) for (const other of others) meet(other, 'capability', names[i]);

  return [...met]
    .map(([other, contexts]) => ({
      agent_id: other,
      contexts,
      score: 1 - contexts.reduce((doubt, { type }) => doubt * (1 - STRENGTHS[type]), 1),
    }))
    .sort((a, b) => b.score - a.score || ascending(a.agent_id, b.agent_id))
    .map((row) => ({ ...row, score: rounded(row.score, 3) }));
}
