import { append, appendVersion, type Entry, valueIn } from './entry.js';

export interface Vote extends Entry {
  readonly score: number;
}

/** For each target, a voter's votes with the winner last. */
export type Ballots = ReadonlyMap<string, readonly Vote[]>;

const NO_BALLOTS: Ballots = new Map();

export class Votes {
  /** Everyone whom a chain of votes in favour ever led to from a seed. Nobody else has weight, on any day. */
  readonly vouched: Set<string>;
  readonly #cast = new Map<string, Map<string, Vote[]>>();
  readonly #voters = new Map<string, string[]>();

  constructor(seeds: Iterable<string>) {
    this.vouched = new Set(seeds);
  }

  add(vote: Vote, target: string): void {
    const { author, score } = vote;
    if (target === author) return;
    const ballots = valueIn(this.#cast, author, () => new Map<string, Vote[]>());
    if (!ballots.has(target)) append(this.#voters, target, author);
    appendVersion(ballots, target, vote);
    if (score > 0 && this.vouched.has(author)) this.#vouchFor(target);
  }

  get voters(): Iterable<string> {
    return this.#cast.keys();
  }

  castBy(voter: string): Ballots {
    return this.#cast.get(voter) ?? NO_BALLOTS;
  }

  /** A list for each voter. */
  castFor(target: string): (readonly Vote[])[] {
    return this.#voters.get(target)?.map((voter) => this.castBy(voter).get(target) ?? []) ?? [];
  }

  #vouchFor(first: string): void {
    const reached = [first];
    for (const agent of reached) {
      if (this.vouched.has(agent)) continue;
      this.vouched.add(agent);
      for (const [target, votes] of this.castBy(agent)) if (votes.some(({ score }) => score > 0)) reached.push(target);
    }
  }
}
