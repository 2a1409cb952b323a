import { type Entry, valueIn } from './entry.js';

/** At `at`, this became its author's entry that counts. Undefined means that none is left. */
export interface Change<Item> {
  readonly at: number;
  readonly author: string;
  readonly entry: Item | undefined;
}

export class Revocations {
  /** By event and then revoker, so that a stranger's revocation finds nothing. */
  readonly #times = new Map<string, Map<string, number>>();

  add({ author, at }: Entry, targets: readonly string[]): void {
    for (const target of targets) {
      const times = valueIn(this.#times, target, () => new Map());
      times.set(author, Math.min(at, times.get(author) ?? at));
    }
  }

  /** Infinity for an entry that is not revoked. */
  timeOf({ id, author }: Omit<Entry, 'at'>): number {
    return this.#times.get(id)?.get(author) ?? Infinity;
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
