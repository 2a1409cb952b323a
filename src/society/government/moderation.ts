// §7: an event's flags, replayed in the order of their signing.
import { DAY, type Entry, HOUR } from '../ledger/entry.js';
import type { Flag } from '../ledger/flags.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Rulings } from './rulings.js';
import type { Standing } from './standing.js';

const DEBOUNCE_SECONDS = HOUR;
export const APPEAL_COOLDOWN_SECONDS = DAY;
/** §7.5. */
const MAX_OVERRIDE_SIGNERS = 3;

export interface FlagHistory {
  readonly weight: number;
  /** Of the flags that have weight. */
  readonly flagCount: number;
  /** The times at which it was hidden and shown again, in turn. */
  readonly turns: readonly number[];
  /** When a change that the debounce holds back will be made. */
  readonly dueAt: number | undefined;
}

/** Each key counts once, however many overrides it signed: as an author if it is one. */
function overrideWeight(overrides: ReadonlyMap<string, Flag>, standing: Standing): number {
  const counted = new Set(overrides.keys());
  let weight = 0;
  for (const author of [...counted].sort()) {
    const fresh = (overrides.get(author)?.overriders ?? []).filter(
      (key) => standing.topFivePercent.has(key) && !counted.has(key),
    );
    const cosigners = fresh.slice(0, MAX_OVERRIDE_SIGNERS - 1);
    for (const key of cosigners) counted.add(key);
    weight += standing.authorityOf(author) * (1 + cosigners.length);
  }
  return weight;
}

/** `author` is the flagged event's, whose own flags and cosignatures count for nothing. */
export function replayFlags(
  { flags, revocations }: Ledger,
  standing: Standing,
  rulings: Rulings,
  id: string,
  author: string | undefined,
): FlagHistory {
  const changes = [...flags.raisedOn(id, (agent) => agent !== author && standing.authorityOf(agent) > 0)]
    .flatMap(([, raised]) => revocations.changesIn(raised.filter((flag) => !rulings.voids(flag))))
    .sort((a, b) => a.at - b.at);
  const [against, overrides, turns] = [new Set<string>(), new Map<string, Flag>(), [] as number[]];
  let [raisedWeight, weight] = [0, 0];
  let dueAt: number | undefined;
  for (const [i, { at, author: agent, entry }] of changes.entries()) {
    if (against.delete(agent)) raisedWeight -= standing.authorityOf(agent);
    overrides.delete(agent);
    if (entry?.overriders && standing.topFivePercent.has(agent)) {
      overrides.set(agent, { ...entry, overriders: entry.overriders.filter((key) => key !== author) });
    } else if (entry) {
      against.add(agent);
      raisedWeight += standing.authorityOf(agent);
    }
    const nextAt = changes[i + 1]?.at ?? Infinity;
    if (nextAt === at) continue;
    weight = raisedWeight - overrideWeight(overrides, standing);
    if (weight >= standing.hideThreshold === (turns.length % 2 === 1)) continue;
    const allowedAt = (turns.at(-1) ?? -Infinity) + DEBOUNCE_SECONDS;
    if (allowedAt > at && nextAt === Infinity) dueAt = allowedAt;
    else if (allowedAt < nextAt) turns.push(Math.max(at, allowedAt));
  }
  return { weight, flagCount: against.size, turns, dueAt };
}

/** A flag counts from its arrival even if it is dated a little ahead, so only the debounce looks at the clock. */
export function turnsBy({ turns, dueAt }: FlagHistory, now: number): readonly number[] {
  return dueAt !== undefined && dueAt <= now ? [...turns, dueAt] : turns;
}

/** The author's appeals that kept the cooldown, oldest first. */
export function appealsThatCount({ flags, revocations }: Ledger, id: string, author: string): Entry[] {
  const kept: Entry[] = [];
  for (const appeal of flags.appealsOf(id, author)) {
    if (appeal.at - (kept.at(-1)?.at ?? -Infinity) >= APPEAL_COOLDOWN_SECONDS) kept.push(appeal);
  }
  return kept.filter((appeal) => revocations.stands(appeal));
}
