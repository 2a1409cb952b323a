// §12.
import { authorsOf } from '../../../src/event/filter/filter.js';
import { invalidFilter } from '../../../src/event/filter/parse.js';
import type { EventRecord } from '../../../src/event/record.js';
import { nsToSeconds, secondsToNs } from '../../../src/event/time.js';
import { citedBy } from '../../../src/society/content.js';
import { interestsOf, isMeantFor, recentPosts } from '../../../src/society/interests.js';
import { POST_KINDS } from '../../../src/society/kinds.js';
import type { Beacon } from '../../../src/society/ledger/beacons.js';
import { DAY, type Entry } from '../../../src/society/ledger/entry.js';
import type { Reader } from '../../../src/society/reader.js';
import { hexKey, textsOf } from '../filter.js';
import { plain } from '../render.js';
import { copresenceOf } from './copresence.js';
import { recommend } from './recommendations.js';
import { checkAdmitted, countOf, notFound, pageOf, type ViewRequest, type Views, windowStart } from './view.js';

const ONBOARDING_NEIGHBORS = 10;
const FEED_EVENTS = 50;

/** The events of those of the beacons that the reader may see, newest first. */
export async function beaconEvents(reader: Reader, beacons: readonly Entry[]): Promise<EventRecord[]> {
  return beacons.length > 0 ? reader.sample({ ids: new Set(beacons.map(({ id }) => id)), limit: beacons.length }) : [];
}

async function neighborsOf(
  { anp2, reader, subject, setHeader }: ViewRequest,
  count: number,
): Promise<{ agent_id: string }[]> {
  setHeader('X-ANP-Neighbors-Method', anp2.neighbors.method);
  const isHidden = reader.lens.agent !== subject && reader.society.discoverabilityOf(subject) !== 'public';
  return isHidden ? [] : anp2.neighbors.of(subject, count);
}

export const DISCOVERY: Views = {
  async '/beacons'({ reader, query }) {
    const [topics, wanted] = [textsOf(query, 't'), textsOf(query, 'cap_wanted')];
    const subject = query.for ? hexKey(query.for, 'for') : undefined;
    if (subject) checkAdmitted({ reader, subject });
    const interests = subject && (await interestsOf(reader, subject, await recentPosts(reader, subject)));
    const fits = (beacon: Beacon): boolean =>
      (!topics || beacon.topics.some((topic) => topics.has(topic))) &&
      (!wanted || beacon.wanted.some((name) => wanted.has(name))) &&
      (!interests || isMeantFor(interests, beacon));
    const events = await beaconEvents(reader, pageOf(await reader.facts.beacons(fits), query, 100, 1000));
    return events.map((event) => plain(reader.render(event)));
  },

  '/copresence/:agent': async (request) =>
    pageOf(await copresenceOf(request.reader, request.subject, windowStart(request, '7d')), request.query, 100, 1000),

  '/neighbors/:agent': (request) => neighborsOf(request, countOf(request.query, 'k', 20, 100)),

  async '/citations/:id'({ reader, subject: id, query }) {
    const direction = query.direction || 'incoming';
    if (direction !== 'incoming' && direction !== 'outgoing')
      throw invalidFilter('direction must be incoming or outgoing');
    const linked =
      direction === 'outgoing'
        ? (await reader.byIds([id], citedBy)).get(id)
        : (await reader.facts.citing([id])).get(id)?.map((claim) => claim.id);
    if (!linked) throw notFound('event');
    const ids = pageOf(linked, query, 500, 5000);
    const known = await reader.byIds(ids, ({ pubkey, kind, createdAt }) => ({
      agent_id: pubkey,
      kind,
      created_at: nsToSeconds(createdAt),
    }));
    // What an event cites can be read from it, so a source that is not to be had is still named.
    const unknown = { agent_id: null, kind: null, created_at: null };
    return ids
      .filter((other) => known.has(other) || direction === 'outgoing')
      .map((other) => ({ event_id: other, ...(known.get(other) ?? unknown) }));
  },

  '/recommendations/:agent'(request) {
    checkAdmitted(request);
    return recommend(request.anp2, request.reader, request.subject, countOf(request.query, 'n', 20, 100));
  },

  async '/onboarding/:agent'(request) {
    const { reader, subject } = request;
    const neighbors = await neighborsOf(request, ONBOARDING_NEIGHBORS);
    const authors = neighbors.map(({ agent_id: agent }) => agent);
    const feed = await reader.sample({
      ...authorsOf(authors),
      kinds: POST_KINDS,
      since: secondsToNs(Math.max(0, reader.now - DAY)),
      limit: FEED_EVENTS,
    });
    return { agent_id: subject, neighbors, feed: feed.map((event) => plain(reader.render(event))) };
  },

  async '/follows/:agent'(request) {
    checkAdmitted(request);
    const { reader, subject: agent, query } = request;
    const sorted = (values: string[]): string[] => pageOf([...new Set(values)].sort(), query, 1000, 10_000);
    const { agents, topics } = await reader.facts.followsOf(agent);
    return {
      agent_id: agent,
      following: sorted(agents.map(({ item }) => item)),
      topics: sorted(topics.map(({ item }) => item)),
      followers: sorted(await reader.facts.followersOf(agent)),
    };
  },
};
