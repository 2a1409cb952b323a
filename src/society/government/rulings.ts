import { KIND } from '../kinds.js';
import { type Entry, oldestFirst } from '../ledger/entry.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Motion } from '../ledger/motions.js';
import type { Vote } from '../ledger/votes.js';
import { Branches, type Rollback } from './branches.js';
import type { Decrees } from './decrees.js';

/** When each motion passed, by its id. */
export type Verdicts = ReadonlyMap<string, number>;

/** The checkpoint that a rollback names by its event or else by its name, if that was valid at the time `at`. */
export function checkpointOf(
  { motions }: Ledger,
  rollback: Motion,
  verdicts: Verdicts,
  at: number,
): Motion | undefined {
  const wasValid = (id: string): boolean => verdicts.has(id) && (verdicts.get(id) as number) <= at;
  const ids =
    rollback.targets.length > 0 ? rollback.targets.filter(wasValid) : motions.checkpointsNamed(rollback.name, wasValid);
  const named = ids.flatMap((id) => motions.byId(id) ?? []).filter(({ kind }) => kind === KIND.checkpoint);
  return named.sort(oldestFirst)[0];
}

/** The bans and rollbacks that took effect before a time, by vote or by decree. */
export class Rulings {
  /** For each banned agent, the event that banned it and when. */
  readonly bans: Map<string, Omit<Entry, 'author'>> = new Map();
  readonly branches: Branches;

  constructor(ledger: Ledger, verdicts: Verdicts, decrees: Decrees, before = Infinity) {
    const { motions, charter } = ledger;
    const rollbacks: Rollback[] = [];
    const rollBack = (id: string, at: number, asOf: number | undefined): void => {
      if (at < before && asOf !== undefined) rollbacks.push({ id, at, asOf });
    };
    const ban = (ruling: Omit<Entry, 'author'>, agents: readonly string[]): void => {
      for (const agent of ruling.at < before ? agents : []) {
        if (oldestFirst(ruling, this.bans.get(agent) ?? ruling) <= 0) this.bans.set(agent, ruling);
      }
    };
    for (const [id, at] of verdicts) {
      const motion = motions.byId(id);
      if (motion?.kind === KIND.rollback) rollBack(id, at, checkpointOf(ledger, motion, verdicts, at)?.asOf);
      // The seeds are the operator's to choose.
      else if (motion?.kind === KIND.ban)
        ban(
          { id, at },
          motion.targets.filter((agent) => !charter.seeds.has(agent)),
        );
    }
    for (const { id, at, agents } of decrees.verified('ban_agent')) ban({ id, at }, agents);
    for (const { id, at, events } of decrees.verified('rollback_to')) {
      rollBack(id, at, events.flatMap((target) => motions.byId(target)?.asOf ?? [])[0]);
    }
    this.branches = new Branches(rollbacks);
  }

  /** Two rulings with the same summary have the same effect. */
  get summary(): string {
    return JSON.stringify([[...this.bans.keys()].sort(), [...this.branches.rollbacks.values()]]);
  }

  /** Whether a vote or a flag has been struck out. */
  voids({ author, at }: Omit<Entry, 'id'>): boolean {
    return this.bans.has(author) || this.branches.undid(at);
  }

  /** The one that counts of each voter's votes on each agent, which come together with the winner first. */
  votesThatCount(votes: readonly Vote[]): Vote[] {
    const counting: Vote[] = [];
    for (const vote of votes) {
      const last = counting.at(-1);
      const isBeaten = last?.author === vote.author && last.target === vote.target;
      if (!isBeaten && vote.revokedAt === Infinity && !this.voids(vote)) counting.push(vote);
    }
    return counting;
  }
}
