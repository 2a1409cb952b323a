// Weights decide bans and rollbacks, which change weights. Going day by day gives that circle one outcome.
import { DAY, dayOf, valueIn } from '../ledger/entry.js';
import type { Ledger } from '../ledger/ledger.js';
import { earliestDecision } from '../ledger/motions.js';
import type { Decrees } from './decrees.js';
import { judge } from './judge.js';
import { Rulings, type Verdicts } from './rulings.js';
import { type Standing, weigh } from './standing.js';

export interface Outcome {
  readonly verdicts: Map<string, number>;
  /** What today's motions are judged by: today's votes, and the rulings of the days before. */
  readonly bench: Standing;
  /** With today's rulings too. */
  readonly standing: Standing;
}

/** Whether anyone who could have weight took a side. A stranger's motion must cost no weighing. */
export function isBacked({ motions, votes }: Ledger, id: string): boolean {
  if (votes.vouched.size === 0) return false;
  for (const { author } of motions.scanStances(id)) if (votes.vouched.has(author)) return true;
  return false;
}

/** The motions that may be decided on each day from `firstDay` on, by what those who could have weight have signed. */
function* agendaOf({ motions, votes }: Ledger, firstDay: number): Generator<void, Map<number, Set<string>>> {
  const agenda = new Map<number, Set<string>>();
  for (const agent of motions.isEmpty ? [] : votes.vouched) {
    for (const { item: id, at } of motions.stancesBy(agent)) {
      const motion = motions.byId(id);
      const day = motion?.complete ? dayOf(Math.max(at, earliestDecision(motion))) : -1;
      if (day >= firstDay) valueIn(agenda, day, () => new Set()).add(id);
    }
    yield;
  }
  return agenda;
}

/** Keeps the verdicts from before `firstDay`, and works out the rest anew. */
export function* deliberate(
  ledger: Ledger,
  decrees: Decrees,
  earlier: Verdicts,
  firstDay: number,
  today: number,
): Generator<void, Outcome> {
  const verdicts = new Map([...earlier].filter(([, at]) => dayOf(at) < firstDay));
  const agenda = yield* agendaOf(ledger, firstDay);
  for (const [day, ids] of [...agenda].filter(([each]) => each < today).sort(([a], [b]) => a - b)) {
    const backed = [...ids].filter((id) => !verdicts.has(id));
    if (backed.length === 0) continue;
    const standing = yield* weigh(ledger, new Rulings(ledger, verdicts, decrees, day * DAY), day, false);
    yield* judge(ledger, backed, standing, verdicts, false);
  }
  const before = new Rulings(ledger, verdicts, decrees, today * DAY);
  const bench = yield* weigh(ledger, before, today, true);
  // An event may be dated a little ahead.
  const current = [today, today + 1].flatMap((day) => [...(agenda.get(day) ?? [])]);
  yield* judge(ledger, new Set(current), bench, verdicts, true);
  const after = new Rulings(ledger, verdicts, decrees);
  return {
    verdicts,
    bench,
    standing: after.summary === before.summary ? bench : yield* weigh(ledger, after, today, true),
  };
}
