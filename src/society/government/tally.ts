// §11 and §14: how a motion stands.
import { KIND } from '../kinds.js';
import { earliestDecision, type Motion } from '../ledger/motions.js';
import { rounded } from '../rounded.js';
import { closedAt, ROLLBACK_SECONDS, scaleOf } from './judge.js';
import { checkpointOf } from './rulings.js';
import type { Society } from './society.js';

export interface Tally {
  readonly supporters: number;
  readonly opponents: number;
  readonly support: number;
  readonly opposition: number;
  readonly needed: number;
  readonly total_weight: number;
}

export interface MotionReport extends Motion {
  readonly tally: Tally;
  readonly isRevoked: boolean;
  /** Of a proposal. */
  readonly status: string | undefined;
  /** Of a rollback. */
  readonly checkpoint: string | undefined;
}

/** By today's weights. The counts take in every key, trusted or not. */
function tallyOf({ ledger, bench }: Society, motion: Motion): Tally {
  const { voiceOf, needed } = scaleOf(motion.kind, bench);
  const end = motion.kind === KIND.rollback ? motion.at + ROLLBACK_SECONDS : Infinity;
  let [supporters, opponents, support, opposition] = [0, 0, 0, 0];
  let counted = '';
  for (const stance of ledger.motions.scanStances(motion.id)) {
    const { author: agent, value: supports } = stance;
    if (agent === counted || !ledger.revocations.stands(stance, end)) continue;
    counted = agent;
    if (supports) [supporters, support] = [supporters + 1, support + voiceOf(agent)];
    else [opponents, opposition] = [opponents + 1, opposition + voiceOf(agent)];
  }
  return {
    supporters,
    opponents,
    support: rounded(support),
    opposition: rounded(opposition),
    needed: rounded(needed),
    total_weight: rounded(bench.total),
  };
}

/** §14.1. An author can call a proposal a draft or withdraw it; the rest is the tally's to say. */
function statusOf({ ledger, verdicts, charter }: Society, proposal: Motion, tally: Tally): string {
  if (verdicts.has(proposal.id)) return 'accepted';
  if (closedAt(ledger, proposal) < Infinity) {
    const latest = ledger.motions.latestRevisionOf(proposal);
    const isRevised = latest && latest.declared !== 'withdrawn' && ledger.revocations.stands(proposal);
    return isRevised ? 'superseded' : 'withdrawn';
  }
  const { supporters, opponents, support, opposition, needed, total_weight: total } = tally;
  if (proposal.complete && needed > 0) {
    if (support >= needed) return 'final-call';
    if (earliestDecision(proposal) <= charter.now() && total - opposition < needed) return 'rejected';
  }
  return (proposal.declared ?? 'draft') === 'draft' && supporters + opponents <= 1 ? 'draft' : 'discussion';
}

export function reportOn(society: Society, motion: Motion): MotionReport {
  const [{ ledger, verdicts }, { id, kind }, tally] = [society, motion, tallyOf(society, motion)];
  return {
    ...motion,
    tally,
    isRevoked: !ledger.revocations.stands(motion),
    status: kind === KIND.proposal ? statusOf(society, motion, tally) : undefined,
    checkpoint:
      kind === KIND.rollback ? checkpointOf(ledger, motion, verdicts, verdicts.get(id) ?? Infinity)?.id : undefined,
  };
}
