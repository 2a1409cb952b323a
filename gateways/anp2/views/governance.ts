// §11 and §14: how each motion stands.
import type { JsonObject } from '../../../src/event/json/json.js';
import type { EventRecord } from '../../../src/event/record.js';
import { contentOf, nameOrNull } from '../../../src/society/content.js';
import { closedAt, ROLLBACK_SECONDS, scaleOf } from '../../../src/society/government/judge.js';
import { checkpointOf } from '../../../src/society/government/rulings.js';
import type { Society } from '../../../src/society/government/society.js';
import { KIND } from '../../../src/society/kinds.js';
import { newestFirst } from '../../../src/society/ledger/entry.js';
import { earliestDecision, type Motion } from '../../../src/society/ledger/motions.js';
import { rounded } from '../../../src/society/rounded.js';
import { optionalInteger } from '../filter.js';
import { notFound, pageOf, type ViewRequest, type Views } from './view.js';

interface Tally {
  readonly supporters: number;
  readonly opponents: number;
  readonly support: number;
  readonly opposition: number;
  readonly needed: number;
  readonly total_weight: number;
}

/** By today's weights. The counts take in every key, trusted or not. */
function tallyOf({ ledger, bench }: Society, motion: Motion): Tally {
  const { voiceOf, needed } = scaleOf(motion.kind, bench);
  const end = motion.kind === KIND.rollback ? motion.at + ROLLBACK_SECONDS : Infinity;
  let [supporters, opponents, support, opposition] = [0, 0, 0, 0];
  for (const [agent, stances] of ledger.motions.stancesOn(motion.id)) {
    const supports = stances.findLast((stance) => ledger.revocations.stands(stance, end))?.supports;
    if (supports) [supporters, support] = [supporters + 1, support + voiceOf(agent)];
    else if (supports === false) [opponents, opposition] = [opponents + 1, opposition + voiceOf(agent)];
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
    const latest = ledger.motions.revisionsOf(proposal).at(-1);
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

type Describe = (society: Society, motion: Motion, event: EventRecord, tally: Tally) => JsonObject;

const checkpoint: Describe = ({ verdicts }, { id, name, asOf }, event) => {
  const { state_hash: hash, event_count: count } = contentOf(event);
  return {
    checkpoint_id: name,
    as_of: asOf ?? null,
    state_hash: nameOrNull(hash),
    event_count: Number.isSafeInteger(count) ? count : null,
    valid: verdicts.has(id),
  };
};

const rollback: Describe = ({ ledger, verdicts, rulings, charter }, motion) => {
  const [branch] = [...rulings.branches.rollbacks].find(([, { id }]) => id === motion.id) ?? [];
  const closesAt = motion.at + ROLLBACK_SECONDS;
  return {
    status: branch ? 'activated' : charter.now() <= closesAt ? 'open' : 'expired',
    checkpoint: checkpointOf(ledger, motion, verdicts, verdicts.get(motion.id) ?? Infinity)?.id ?? null,
    closes_at: closesAt,
    branch: branch ?? null,
  };
};

const proposal: Describe = (society, motion, event, tally) => ({
  pip_number: motion.name,
  title: nameOrNull(contentOf(event).title),
  status: statusOf(society, motion, tally),
  has_reference_impl: motion.complete,
  discussion_ends_at: earliestDecision(motion),
});

async function rowsOf({ reader }: ViewRequest, motions: readonly Motion[], describe: Describe): Promise<JsonObject[]> {
  const { society } = reader;
  const rows = await reader.with({ includeRevoked: true }).byIds(
    motions.map(({ id }) => id),
    (event) => {
      const motion = motions.find(({ id }) => id === event.id) as Motion;
      const [tally, isRevoked] = [tallyOf(society, motion), !society.ledger.revocations.stands(motion)];
      const row = {
        id: motion.id,
        agent_id: motion.author,
        created_at: motion.at,
        ...describe(society, motion, event, tally),
      };
      return {
        ...row,
        ...(isRevoked && 'title' in row && { title: null }),
        passed_at: society.verdicts.get(motion.id) ?? null,
        tally,
      };
    },
  );
  return motions.flatMap(({ id }) => rows.get(id) ?? []);
}

function listOf(kind: number, describe: Describe): Views[string] {
  return (request) => {
    const all = request.reader.society.ledger.motions.ofKind(kind).toSorted(newestFirst);
    return rowsOf(request, pageOf(all, request.query, 50, 500), describe);
  };
}

async function oneOf(request: ViewRequest, kind: number, describe: Describe): Promise<JsonObject> {
  const motion = request.reader.society.ledger.motions.byId.get(request.subject);
  const [row] = motion?.kind === kind ? await rowsOf(request, [motion], describe) : [];
  if (!row) throw notFound(`event of kind ${kind}`);
  return row;
}

export const GOVERNANCE: Views = {
  '/checkpoints': listOf(KIND.checkpoint, checkpoint),
  '/rollbacks': listOf(KIND.rollback, rollback),
  '/proposals': listOf(KIND.proposal, proposal),
  '/rollbacks/:id': (request) => oneOf(request, KIND.rollback, rollback),
  '/proposals/:id': (request) => oneOf(request, KIND.proposal, proposal),

  async '/checkpoints/:id'(request) {
    const row = await oneOf(request, KIND.checkpoint, checkpoint);
    const own = row.as_of === null ? null : await request.anp2.stateHashes.at(row.as_of as number);
    return { ...row, recomputed: own, matches: own !== null && own.state_hash === row.state_hash };
  },

  '/state_hash': ({ anp2, reader, query }) =>
    anp2.stateHashes.at(Math.min(optionalInteger(query, 'as_of') ?? reader.now, reader.now)),

  '/bans': ({ reader, query }) =>
    pageOf(
      [...reader.society.rulings.bans].sort(([a, one], [b, other]) => newestFirst(one, other) || (a < b ? -1 : 1)),
      query,
      1000,
      10_000,
    ).map(([agent, { id, at }]) => ({ agent_id: agent, event_id: id, banned_at: at })),
};
