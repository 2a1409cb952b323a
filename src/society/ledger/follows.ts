import type { EventRecord } from '../../event/record.js';
import type { Database } from '../../files/sqlite/database.js';
import { idsIn, namesIn } from '../content.js';
import { type Fact, Facts, MAX_FACTS, named, SORT, type StoredEntry, taken } from './facts.js';

/** Of the topics that one agent follows, a view reads this much. */
const MAX_TOPIC_CHARACTERS = 2_000_000;

/** Each method gives the follows that were ever signed, whether or not they still count. */
export class Follows {
  readonly #following: Facts;
  readonly #followers: Facts;
  readonly #topics: Facts;

  constructor(db: Database) {
    this.#following = new Facts(db, SORT.following);
    this.#followers = new Facts(db, SORT.follower);
    this.#topics = new Facts(db, SORT.followedTopic);
  }

  add(entry: StoredEntry, event: EventRecord): void {
    for (const agent of idsIn(event, 'p')) {
      this.#following.add(entry.author, agent, entry);
      this.#followers.add(agent, entry.author, entry);
    }
    for (const topic of namesIn(event, 't', Infinity)) this.#topics.add(entry.author, named(topic), entry);
  }

  /** The item is the agent that is followed. */
  agentsOf(follower: string, agent?: string): Fact[] {
    return taken(this.#following.scan(follower, agent));
  }

  topicsOf(follower: string): Fact[] {
    const found: Fact[] = [];
    let characters = 0;
    for (const fact of this.#topics.scan(follower)) {
      characters += fact.item.length;
      if (characters > MAX_TOPIC_CHARACTERS || found.length === MAX_FACTS) break;
      found.push({ ...fact, item: JSON.parse(fact.item) });
    }
    return found;
  }

  followersOf(agent: string): Fact[] {
    return taken(this.#followers.scan(agent));
  }
}
