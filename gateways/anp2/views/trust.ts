// §4.7, §5.4 and §7.
import { concat } from '../../../src/event/bytes/bytes.js';
import { encodeUtf8 } from '../../../src/event/bytes/platform.js';
import { RelayError } from '../../../src/event/errors.js';
import { contentOf } from '../../../src/society/content.js';
import { turnsBy } from '../../../src/society/government/moderation.js';
import { exact, ROUNDS } from '../../../src/society/government/standing.js';
import { type Entry, newestFirst } from '../../../src/society/ledger/entry.js';
import { rounded } from '../../../src/society/rounded.js';
import { unauthorized } from '../../common/signed-request.js';
import { switchOf } from '../filter.js';
import { notFound, pageAsked, pageOf, type Views } from './view.js';

const MAX_GRAPH_ROWS = 10_000;

export const TRUST: Views = {
  async '/trust/:agent'({ reader, subject: agent, query }) {
    const { received, cast } = await reader.facts.votesOf(agent);
    const { rulings, standing, charter } = reader.society;
    const scoreIn = received.reduce((sum, { author, score }) => sum + exact(standing.reachOf(author) * score), 0);
    const listed = switchOf(query, 'include_withdrawn') ? received : received.filter(({ score }) => score !== 0);
    return {
      agent_id: agent,
      score_in: rounded(scoreIn),
      score_out: rounded(cast.reduce((sum, { score }) => sum + exact(score), 0)),
      rank: standing.rankOf(agent, scoreIn),
      weight: rounded(standing.weightOf(agent)),
      seed: charter.seeds.has(agent),
      banned: rulings.bans.has(agent),
      vote_count: listed.length,
      // The names that the ANP2 authors' clients read.
      weighted_score: rounded(scoreIn),
      voter_count: listed.length,
      sybil_factor_pow: 1,
      iterations: charter.seeds.size > 0 ? ROUNDS : 0,
      votes: pageOf(listed.sort(newestFirst), query, 1000, 10_000).map(({ author, score, at }) => ({
        from: author,
        voter: author,
        score,
        created_at: at,
      })),
    };
  },

  async '/trust_graph'({ reader, query }) {
    const agents = await reader.facts.count('trustGraph', pageAsked(query, MAX_GRAPH_ROWS, MAX_GRAPH_ROWS));
    const algo = reader.society.charter.seeds.size > 0 ? 'aether.seeded.v1' : 'aether.sum.v1';
    return concat([encodeUtf8('{"agents":'), agents, encodeUtf8(`,"algo":"${algo}"}`)]);
  },

  async '/moderation/:id'({ reader, subject: id }) {
    const { society, now } = reader;
    const author = (
      await reader.byIds(
        [id],
        ({ pubkey }) => pubkey,
        () => true,
      )
    ).get(id);
    if (!author) throw notFound('event');
    const history = society.flagHistory(id, author);
    const turns = history ? turnsBy(history, now) : [];
    return {
      event_id: id,
      hidden: turns.length % 2 === 1,
      flag_count: history?.flagCount ?? 0,
      flag_weight: rounded(history?.weight ?? 0),
      hide_threshold: rounded(society.standing.hideThreshold),
      history: turns.map((at, i) => ({ at, visibility: i % 2 === 0 ? 'hidden' : 'visible' })),
      change_due_at: history?.dueAt !== undefined && history.dueAt > now ? history.dueAt : null,
      appeals: (await reader.facts.appealsOf(id, author)).map((appeal) => appeal.id),
    };
  },

  async '/appeals'({ anp2, reader, query }) {
    const { society, lens } = reader;
    if (!lens.agent) throw unauthorized('appeals are for readers who prove who they are');
    if (!society.standing.topFivePercent.has(lens.agent))
      throw new RelayError('blocked', 'appeals are for the top 5% by trust');
    await anp2.watch.settled();
    const open: (Entry & { target: string })[] = [];
    for (const [target, author] of [...anp2.watch.hidden]) {
      const appeal = (await reader.facts.appealsOf(target, author)).at(-1);
      if (appeal && society.isHidden(target, author)) open.push({ ...appeal, target });
    }
    const rows = pageOf(open.sort(newestFirst), query, 100, 1000);
    const reasons = await reader.byIds(
      rows.map(({ id }) => id),
      (event) => contentOf(event).reason,
    );
    return rows.map(({ id, author, at, target }) => {
      const reason = reasons.get(id);
      return {
        appeal_id: id,
        event_id: target,
        agent_id: author,
        created_at: at,
        reason: typeof reason === 'string' ? reason.slice(0, 4096) : null,
      };
    });
  },
};
