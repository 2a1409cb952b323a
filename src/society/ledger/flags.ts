import { signersOf } from '../../event/anp2/cosign.js';
import type { EventRecord } from '../../event/record.js';
import { firstTagValue } from '../../event/rules.js';
import type { Database } from '../../files/sqlite/database.js';
import { contentOf, idsIn } from '../content.js';
import type { Entry } from './entry.js';
import { byAuthor, Facts, MAX_FACTS, SORT, type StoredEntry, taken } from './facts.js';

/** Of an override's targets, those for which its cosigners count. Each would otherwise hold all their keys. */
const MAX_COSIGNED_TARGETS = 100;

export interface Flag extends Entry {
  /** For an override (§7.4), everyone who signed it. */
  readonly overriders: readonly string[] | undefined;
}

/** §7.3 and §7.4 say it twice, in the content and in a tag, and either will do. */
export function isFlagOf(category: 'appeal' | 'override', event: EventRecord): boolean {
  return firstTagValue(event.tags, category) === 'true' || contentOf(event).category === category;
}

export class Flags {
  readonly #on: Facts<readonly string[] | null>;
  readonly #by: Facts;
  readonly #appeals: Facts;

  constructor(db: Database) {
    this.#on = new Facts(db, SORT.flagOn);
    this.#by = new Facts(db, SORT.flagBy);
    this.#appeals = new Facts(db, SORT.appeal);
  }

  get isEmpty(): boolean {
    return this.#on.isEmpty;
  }

  add(entry: StoredEntry, event: EventRecord): void {
    const [{ author }, targets] = [entry, idsIn(event, 'e')];
    if (isFlagOf('appeal', event)) {
      for (const target of targets) this.#appeals.add(target, author, entry);
      return;
    }
    const overriders = isFlagOf('override', event) ? signersOf(event) : null;
    targets.forEach((target, i) => {
      this.#on.add(target, author, entry, i < MAX_COSIGNED_TARGETS ? overriders : overriders && [author]);
      this.#by.add(author, target, entry);
    });
  }

  isRaised(id: string): boolean {
    return this.#on.has(id);
  }

  /** The flags of each agent that counts, with the winner last. */
  raisedOn(id: string, counts: (agent: string) => boolean): Map<string, Flag[]> {
    const facts = taken(this.#on.scan(id), MAX_FACTS, ({ author }) => counts(author));
    return byAuthor(facts.map(({ value, ...entry }) => ({ ...entry, overriders: value ?? undefined })));
  }

  flaggedBy(agent: string): Iterable<string> {
    return this.#by.items(agent);
  }

  /** The author's latest appeal of the event between the two times. */
  appealBetween(id: string, author: string, since: number, until: number): Entry | undefined {
    return taken(this.#appeals.between(id, since, until, author), 1)[0];
  }

  /** Oldest first. */
  appealsOf(id: string, author: string): Entry[] {
    return taken(this.#appeals.scan(id, author)).reverse();
  }
}
