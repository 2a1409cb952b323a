// Whether and when a motion passes. It is judged by the weights of its own day, so later votes cannot undo it.
import { KIND } from '../kinds.js';
import { dayOf, HOUR } from '../ledger/entry.js';
import type { Ledger } from '../ledger/ledger.js';
import { earliestDecision, type Motion } from '../ledger/motions.js';
import { checkpointOf, type Verdicts } from './rulings.js';
import type { Standing } from './standing.js';

/** §11.3. */
export const ROLLBACK_SECONDS = 6 * HOUR;
/** Of all trusted weight: §11.3 and §14.3. */
export const SHARES = { [KIND.rollback]: 0.67, [KIND.proposal]: 0.75 } as const;
/** As in §11.1's example. A smaller top group needs its majority. */
const CHECKPOINT_SIGNERS = 3;

/** What one supporter adds to a motion of this kind, and what must come together. */
export function scaleOf(kind: number, standing: Standing): { voiceOf: (agent: string) => number; needed: number } {
  const { topPercent, total } = standing;
  if (kind === KIND.rollback || kind === KIND.proposal) {
    return { voiceOf: (agent) => standing.weightOf(agent), needed: SHARES[kind] * total };
  }
  const majority = Math.floor(topPercent.size / 2) + 1;
  return {
    voiceOf: (agent) => Number(topPercent.has(agent)),
    needed: kind === KIND.ban ? majority : Math.min(majority, CHECKPOINT_SIGNERS),
  };
}

/** When a proposal's author revoked, withdrew or revised it. Other motions are their supporters' once made. */
export function closedAt({ motions, revocations }: Ledger, proposal: Motion): number {
  const own = proposal.declared === 'withdrawn' ? proposal.at : revocations.timeOf(proposal);
  return Math.min(own, motions.revisedAt(proposal));
}

/** The time on the standing's day at which the motion passed, if it did. Today also takes what is dated ahead. */
function passedAt(
  ledger: Ledger,
  motion: Motion,
  standing: Standing,
  verdicts: Verdicts,
  isToday: boolean,
): number | undefined {
  const earliest = earliestDecision(motion);
  if (!motion.complete || (motion.kind === KIND.proposal && earliest > ledger.charter.now())) return undefined;
  const { voiceOf, needed } = scaleOf(motion.kind, standing);
  const changes = [...ledger.motions.stancesOn(motion.id, (agent) => voiceOf(agent) > 0).values()]
    .flatMap((stances) => ledger.revocations.changesIn(stances))
    .map((change) => ({ ...change, at: Math.max(change.at, earliest), order: change.at }))
    .sort((a, b) => a.order - b.order);
  if (changes.length === 0) return undefined;
  const end =
    motion.kind === KIND.proposal
      ? closedAt(ledger, motion)
      : motion.kind === KIND.rollback
        ? motion.at + ROLLBACK_SECONDS + 1
        : Infinity;
  const supporters = new Set<string>();
  let [support, gained] = [0, false];
  for (const [i, { at, author, entry }] of changes.entries()) {
    if (at >= end || (!isToday && dayOf(at) > standing.day)) break;
    if (supporters.delete(author)) support -= voiceOf(author);
    if (entry?.supports) {
      supporters.add(author);
      support += voiceOf(author);
      gained ||= entry.at === at || at === earliest;
    }
    if (changes[i + 1]?.at === at) continue;
    // Only new support decides, since only the days of that are looked at.
    const decides = gained && support >= needed && dayOf(at) >= standing.day;
    if (decides && (motion.kind !== KIND.rollback || checkpointOf(ledger, motion, verdicts, at))) return at;
    gained = false;
  }
  return undefined;
}

/** Adds those of the motions that pass on the standing's day. Checkpoints go first, since rollbacks rest on them. */
export function* judge(
  ledger: Ledger,
  ids: Iterable<string>,
  standing: Standing,
  verdicts: Map<string, number>,
  isToday: boolean,
): Generator<void> {
  const open = [...ids].flatMap((id) => (verdicts.has(id) ? [] : (ledger.motions.byId(id) ?? [])));
  for (const motion of open.sort((a, b) => a.kind - b.kind)) {
    const at = passedAt(ledger, motion, standing, verdicts, isToday);
    if (at !== undefined) verdicts.set(motion.id, at);
    yield;
  }
}
