// What an agent has shown that it cares about.
import { authorsOf } from '../event/filter/filter.js';
import type { EventRecord } from '../event/record.js';
import { namesIn, threadOf } from './content.js';
import type { Society } from './government/society.js';
import { currentVersion, followsOf } from './government/visibility.js';
import { KIND, POST_KINDS } from './kinds.js';
import type { Beacon } from './ledger/beacons.js';
import { newestFirst } from './ledger/entry.js';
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

export function capabilitiesOf(society: Society, agent: string): readonly string[] {
  const version = currentVersion(society, agent, KIND.capability);
  return (version && !society.isHidden(version.id, agent) && version.capabilities) || [];
}

export function recentPosts(reader: Reader, agent: string): Promise<EventRecord[]> {
  return reader.sample({ ...authorsOf([agent]), kinds: POST_KINDS, limit: RECENT_POSTS });
}

function firstIn(lists: readonly Iterable<string>[]): Set<string> {
  const values = new Set<string>();
  for (const list of lists) for (const value of list) if (values.add(value).size === MAX_INTERESTS) return values;
  return values;
}

export function interestsOf(society: Society, agent: string, posts: readonly EventRecord[]): Interests {
  const follows = followsOf(society, agent).sort(newestFirst);
  const followedTopics = firstIn(follows.map(({ topics }) => topics));
  return {
    agent,
    capabilities: new Set(capabilitiesOf(society, agent)),
    followedAgents: firstIn(follows.map(({ agents }) => agents)),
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
