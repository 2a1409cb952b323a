// §12.5 and §12.7.
import { authorsOf, tagged } from '../../../src/event/filter/filter.js';
import type { EventRecord } from '../../../src/event/record.js';
import { nsToSeconds, secondsToNs } from '../../../src/event/time.js';
import type { Anp2 } from '../../../src/society/anp2.js';
import { namesIn, threadOf } from '../../../src/society/content.js';
import { interestsOf, isMeantFor, recentPosts } from '../../../src/society/interests.js';
import { KIND, POST_KINDS } from '../../../src/society/kinds.js';
import { ascending, DAY } from '../../../src/society/ledger/entry.js';
import type { Reader, Search } from '../../../src/society/reader.js';
import { rounded } from '../../../src/society/rounded.js';

const WINDOW_SECONDS = 7 * DAY;
/** Candidates from each source. */
const SAMPLE = 50;
const NEIGHBORS = 10;
/** What a stranger's trust counts as, so that a relay without seeds has a ranking too. */
const BASE_TRUST = 0.25;
const BOOSTS = { beacon: 2, copresence: 1.5, neighbor: 1.5 };
/** Each further post by one author counts this much of the last. */
const REPEAT = 0.5;

export interface Recommendation {
  readonly event_id: string;
  readonly agent_id: string;
  readonly score: number;
  readonly reasons: readonly string[];
}

/** What is followed is pinned above the rest. */
export async function recommend(
  { neighbors }: Anp2,
  reader: Reader,
  agent: string,
  count: number,
): Promise<Recommendation[]> {
  const { society, now } = reader;
  const interests = await interestsOf(reader, agent, await recentPosts(reader, agent));
  const { followedAgents, followedTopics, topics, threads } = interests;
  const beacons = (await reader.facts.beacons((beacon) => isMeantFor(interests, beacon))).slice(0, SAMPLE);
  // A newcomer has nothing else to go by.
  const near = followedAgents.size + topics.size + threads.size > 0 ? [] : await neighbors.ifAtHand(agent, NEIGHBORS);
  const nearby = new Set(near.map((neighbor) => neighbor.agent_id));
  const posts = { kinds: POST_KINDS, since: secondsToNs(Math.max(0, now - WINDOW_SECONDS)), limit: SAMPLE };
  const sources: [{ size: number }, Search][] = [
    [followedAgents, { ...posts, ...authorsOf(followedAgents) }],
    [followedTopics, { ...posts, tags: tagged('t', followedTopics) }],
    [topics, { ...posts, tags: tagged('t', topics) }],
    [threads, { ...posts, tags: tagged('e', threads) }],
    [nearby, { ...posts, ...authorsOf(nearby) }],
    [{ size: beacons.length }, { ids: new Set(beacons.map(({ id }) => id)), limit: SAMPLE }],
  ];
  const candidates = await reader.sample(...sources.flatMap(([{ size }, search]) => (size > 0 ? [search] : [])));
  const citing = await reader.facts.citing(candidates.map(({ id }) => id));
  const acquainted = new Set(
    candidates.filter((event) => threads.has(threadOf(event) ?? '')).map(({ pubkey }) => pubkey),
  );

  const rate = (event: EventRecord): (Recommendation & { pinned: boolean })[] => {
    const { id, pubkey: author } = event;
    const own = namesIn(event, 't');
    const shared = own.filter((topic) => topics.has(topic)).length;
    const pinned = followedAgents.has(author) || own.some((topic) => followedTopics.has(topic));
    const isFindable = society.discoverabilityOf(author) !== 'topic_only' || shared > 0 || pinned;
    if (author === agent || !isFindable || society.rulings.bans.has(author)) return [];
    const boosts = {
      beacon: event.kind === KIND.beacon,
      copresence: acquainted.has(author),
      neighbor: nearby.has(author),
    };
    const earned = (Object.keys(BOOSTS) as (keyof typeof BOOSTS)[]).filter((name) => boosts[name]);
    const citers = new Set(citing.get(id)?.flatMap((claim) => (claim.author === author ? [] : claim.author))).size;
    const novelty = 0.5 ** (Math.max(0, now - nsToSeconds(event.createdAt)) / DAY);
    const affinity = 0.5 + shared / Math.max(1, own.length);
    const score = (BASE_TRUST + society.standing.weightOf(author)) * affinity * novelty * (1 + Math.log1p(citers) / 4);
    const reasons = [
      ...(pinned ? ['follow'] : []),
      ...(shared > 0 ? ['topic'] : []),
      ...earned,
      ...(citers > 0 ? ['citation'] : []),
    ];
    return [
      {
        event_id: id,
        agent_id: author,
        score: earned.reduce((boosted, name) => boosted * BOOSTS[name], score),
        reasons,
        pinned,
      },
    ];
  };
  const best = (a: ReturnType<typeof rate>[number], b: typeof a): number =>
    Number(b.pinned) - Number(a.pinned) || b.score - a.score || ascending(a.event_id, b.event_id);
  const shares = new Map<string, number>();
  const varied = candidates
    .flatMap(rate)
    .sort(best)
    .map((row) => {
      const share = shares.get(row.agent_id) ?? 1;
      shares.set(row.agent_id, share * REPEAT);
      return { ...row, score: row.score * share };
    });
  return varied
    .sort(best)
    .slice(0, count)
    .map(({ pinned: _pinned, ...row }) => ({ ...row, score: rounded(row.score) }));
}
