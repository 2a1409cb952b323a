// What an agent has shown that it cares about.
import { authorsOf } from '../event/filter/filter.js';
import type { EventRecord } from '../event/record.js';
import { namesIn, threadOf } from './content.js';
import { POST_KINDS } from './kinds.js';
import type { Beacon } from './ledger/beacons.js';
import type { Reader } from './reader.js';

export const RECENT_POSTS = 20;
/** Of each sort, the latest this many count. */
const MAX_INTERESTS = 1000;

export interface Interests {
  readonly agent: string;
  readonly capabilities: ReadonlySet<string>;
  readonly followedAgents: ReadonlySet<string>;
  readonly followedTopics: ReadonlySet<string>;
  /** Those that it follows or has lately posted on. */
  readonly topics: ReadonlySet<string>;
  readonly threads: ReadonlySet<string>;
}

export function recentPosts(reader: Reader, agent: string): Promise<EventRecord[]> {
  return reader.sample({ ...authorsOf([agent]), kinds: POST_KINDS, limit: RECENT_POSTS });
}

function firstIn(lists: readonly Iterable<string>[]): Set<string> {
  const values = new Set<string>();
  for (const list of lists) for (const value of list) if (values.add(value).size === MAX_INTERESTS) return values;
  return values;
}

export async function interestsOf({ facts }: Reader, agent: string, posts: readonly EventRecord[]): Promise<Interests> {
  const [follows, capabilities] = await Promise.all([facts.followsOf(agent), facts.capabilitiesOf(agent)]);
  const followedTopics = firstIn([follows.topics.map(({ item }) => item)]);
  return {
    agent,
    capabilities: new Set(capabilities),
    followedAgents: firstIn([follows.agents.map(({ item }) => item)]),
    followedTopics,
    topics: firstIn([...posts.map((post) => namesIn(post, 't')), followedTopics]),
    threads: new Set(posts.flatMap((post) => threadOf(post) ?? [])),
  };
}

export function isMeantFor({ agent, topics, capabilities }: Interests, beacon: Beacon): boolean {
  if (beacon.author === agent) return false;
  return (
    beacon.addressees.includes(agent) ||
    beacon.topics.some((topic) => topics.has(topic)) ||
    beacon.wanted.some((name) => capabilities.has(name))
  );
}
