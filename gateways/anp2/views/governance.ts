// §11 and §14: how each motion stands.
import type { JsonObject } from '../../../src/event/json/json.js';
import type { EventRecord } from '../../../src/event/record.js';
import { contentOf, nameOrNull } from '../../../src/society/content.js';
import { ROLLBACK_SECONDS } from '../../../src/society/government/judge.js';
import type { Government } from '../../../src/society/government/society.js';
import type { MotionReport } from '../../../src/society/government/tally.js';
import { KIND } from '../../../src/society/kinds.js';
import { newestFirst } from '../../../src/society/ledger/entry.js';
import { earliestDecision } from '../../../src/society/ledger/motions.js';
import { optionalInteger } from '../filter.js';
import { notFound, pageAsked, pageOf, type ViewRequest, type Views } from './view.js';

type Describe = (society: Government, motion: MotionReport, event: EventRecord) => JsonObject;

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

const rollback: Describe = ({ rulings, charter }, motion) => {
  const [branch] = [...rulings.branches.rollbacks].find(([, { id }]) => id === motion.id) ?? [];
  const closesAt = motion.at + ROLLBACK_SECONDS;
  return {
    status: branch ? 'activated' : charter.now() <= closesAt ? 'open' : 'expired',
    checkpoint: motion.checkpoint ?? null,
    closes_at: closesAt,
    branch: branch ?? null,
  };
};

const proposal: Describe = (_society, motion, event) => ({
  pip_number: motion.name,
  title: nameOrNull(contentOf(event).title),
  status: motion.status,
  has_reference_impl: motion.complete,
  discussion_ends_at: earliestDecision(motion),
});

async function rowsOf(
  { reader }: ViewRequest,
  ids: readonly string[],
  kind: number,
  describe: Describe,
): Promise<JsonObject[]> {
  const { society, facts } = reader;
  const rows = await reader.with({ includeRevoked: true }).byIds(ids, (event) => {
    const motion = facts.reportOn(event);
    if (motion?.kind !== kind) return undefined;
    const { id, author, at, isRevoked, tally } = motion;
    const row = { id, agent_id: author, created_at: at, ...describe(society, motion, event) };
    return {
      ...row,
      ...(isRevoked && 'title' in row && { title: null }),
      passed_at: society.verdicts.get(id) ?? null,
      tally,
    };
  });
  return ids.flatMap((id) => rows.get(id) ?? []);
}

function listOf(kind: number, describe: Describe): Views[string] {
  return (request) =>
    rowsOf(request, request.reader.facts.motionIds(kind, pageAsked(request.query, 50, 500)), kind, describe);
}

async function oneOf(request: ViewRequest, kind: number, describe: Describe): Promise<JsonObject> {
  const [row] = await rowsOf(request, [request.subject], kind, describe);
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
    const own = row.as_of === null ? null : await request.anp2.census.stateHash(row.as_of as number);
    return { ...row, recomputed: own, matches: own !== null && own.state_hash === row.state_hash };
  },

  '/state_hash': ({ anp2, reader, query }) =>
    anp2.census.stateHash(Math.min(optionalInteger(query, 'as_of') ?? reader.now, reader.now)),

  '/bans': ({ reader, query }) =>
    pageOf(
      [...reader.society.rulings.bans].sort(([a, one], [b, other]) => newestFirst(one, other) || (a < b ? -1 : 1)),
      query,
      1000,
      10_000,
    ).map(([agent, { id, at }]) => ({ agent_id: agent, event_id: id, banned_at: at })),
};
