import { LRUCache } from 'lru-cache';
import type { Database } from '../../files/sqlite/database.js';
import type { Entry } from './entry.js';
import { Facts, SORT, type StoredEntry } from './facts.js';

const MAX_CACHED_EVENTS = 10_000;

/** At `at`, this became its author's entry that counts. Undefined means that none is left. */
export interface Change<Item> {
  readonly at: number;
  readonly author: string;
  readonly entry: Item | undefined;
}

export class Revocations {
  /** By event and then revoker, so that a stranger's revocation finds nothing. */
  readonly #facts: Facts;
  readonly #times = new LRUCache<string, { author: string; at: number }>({ max: MAX_CACHED_EVENTS });

  constructor(db: Database) {
    this.#facts = new Facts(db, SORT.revocation);
  }

  add(entry: StoredEntry, targets: readonly string[]): void {
    for (const target of targets) {
      this.#facts.add(target, entry.author, entry);
      this.#times.delete(target);
    }
  }

  forget(): void {
    this.#times.clear();
  }

  /** Infinity for an entry that is not revoked. */
  timeOf({ id, author }: Omit<Entry, 'at'>): number {
    if (this.#facts.isEmpty) return Infinity;
    const known = this.#times.get(id);
    if (known?.author === author) return known.at;
    let at = Infinity;
    for (const revocation of this.#facts.has(id) ? this.#facts.scan(id, author) : []) at = revocation.at;
    this.#times.set(id, { author, at });
    return at;
  }

  /** Whether the entry was signed and not yet revoked at that time. */
  stands(entry: Entry, asOf = Infinity): boolean {
    const revokedAt = this.timeOf(entry);
    return entry.at <= asOf && (revokedAt === Infinity || revokedAt > asOf);
  }

  /** How the entry that counts changed, for one author's versions with the winner last. */
  changesIn<Item extends Entry>(versions: readonly Item[]): Change<Item>[] {
    const times = versions.flatMap((entry) => [entry.at, this.timeOf(entry)]).filter(Number.isFinite);
    const standing: Item[] = [];
    let next = 0;
    return [...new Set(times)]
      .sort((a, b) => a - b)
      .map((at) => {
        while ((versions[next]?.at ?? Infinity) <= at) standing.push(versions[next++] as Item);
        while (standing.length > 0 && !this.stands(standing.at(-1) as Item, at)) standing.pop();
        return { at, author: (versions[0] as Item).author, entry: standing.at(-1) };
      });
  }
}
