import type { Database } from '../../files/sqlite/database.js';
import { DAY, dayOf } from './entry.js';
import { Facts, SORT, type StoredEntry, taken } from './facts.js';

/** The days on which each agent signed something, each with one event that shows it. */
export class ActiveDays {
  readonly #facts: Facts;

  constructor(db: Database) {
    this.#facts = new Facts(db, SORT.day);
  }

  /** Returns whether the day is a new one for the agent. */
  add(entry: StoredEntry): boolean {
    if (this.witnessOf(entry.author, dayOf(entry.at))) return false;
    this.#facts.add(entry.author, '', entry);
    return true;
  }

  witnessOf(agent: string, day: number): StoredEntry | undefined {
    return taken(this.#facts.between(agent, day * DAY, (day + 1) * DAY - 1), 1)[0];
  }

  /** The last one that is not after `day`. */
  lastOf(agent: string, day: number): number | undefined {
    const [last] = taken(this.#facts.between(agent, 0, (day + 1) * DAY - 1), 1);
    return last && dayOf(last.at);
  }

  of(agent: string): number[] {
    return taken(this.#facts.scan(agent, '')).map(({ at }) => dayOf(at));
  }
}
