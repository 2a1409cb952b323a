// §11.3.4 and §15.6.
import { contentOf, nameOrNull } from '../../../src/society/content.js';
import type { Society } from '../../../src/society/government/society.js';
import { KIND } from '../../../src/society/kinds.js';
import { ascending } from '../../../src/society/ledger/entry.js';
import { MAIN } from '../../../src/society/ledger/lineage.js';
import { type Reader, withMeta } from '../../../src/society/reader.js';
import { rounded } from '../../../src/society/rounded.js';
import { plain } from '../render.js';
import { pageOf, type Views } from './view.js';

const MAX_ANNOUNCEMENTS = 500;

export function isKnownBranch({ ledger, rulings }: Society, name: string): boolean {
  return name === MAIN || rulings.branches.rollbacks.has(name) || ledger.lineage.tagged.has(name);
}

/** Of the trusted relays that announce themselves (§11.3.5), or else of this one alone. */
async function percentByBranch(reader: Reader): Promise<Map<string, number>> {
  const { standing, decrees, charter } = reader.society;
  const [weights, heard] = [new Map<string, number>(), new Set<string>()];
  for (const event of await reader
    .with({ branches: ['all'] })
    .sample({ kinds: new Set([KIND.relay]), limit: MAX_ANNOUNCEMENTS })) {
    const { url, preferred_branch: preferred } = contentOf(event);
    const [branch, weight] = [nameOrNull(preferred) ?? MAIN, standing.weightOf(event.pubkey)];
    if (weight > 0 && !heard.has(event.pubkey) && !decrees.revokes(url))
      weights.set(branch, (weights.get(branch) ?? 0) + weight);
    heard.add(event.pubkey);
  }
  if (weights.size === 0) weights.set(charter.preferredBranch, 1);
  const total = [...weights.values()].reduce((sum, weight) => sum + weight);
  return new Map([...weights].map(([branch, weight]) => [branch, rounded((100 * weight) / total, 1)]));
}

export const BRANCHES: Views = {
  async '/branches'({ reader, query }) {
    const {
      ledger: { lineage },
      rulings: { branches },
    } = reader.society;
    const percents = await percentByBranch(reader);
    const rows = [];
    for (const id of [MAIN, ...branches.rollbacks.keys()]) {
      const ordinary = branches.spansOf(id).reduce((sum, span) => sum + lineage.ordinary.countBetween(...span), 0);
      const count =
        ordinary + lineage.governing.countBetween(0, branches.endOf(id) - 1) + (lineage.tagged.get(id)?.count ?? 0);
      const { value: [head] = [] } = await reader
        .with({ branches: [id] })
        .pages({ limit: 1 })
        .next();
      const origin = id !== MAIN && { created_from: 'rollback', rollback_proposal: branches.rollbacks.get(id)?.id };
      rows.push({
        id,
        head_event_id: head?.id ?? null,
        event_count: count,
        trust_weight_pct: percents.get(id) ?? 0,
        ...origin,
      });
    }
    const forks = [...lineage.tagged]
      .filter(([id]) => !branches.rollbacks.has(id))
      .sort(([a, one], [b, other]) => other.count - one.count || ascending(a, b));
    for (const [id, { count, head }] of pageOf(forks, query, 1000, 10_000)) {
      rows.push({
        id,
        head_event_id: head.id,
        event_count: count,
        trust_weight_pct: percents.get(id) ?? 0,
        created_from: 'voluntary_fork',
      });
    }
    return rows;
  },

  async '/sovereign_log'({ reader, query }) {
    const log = pageOf(reader.society.decrees.log, query, 1000, 1000);
    // No flag or revocation takes an act out of this log.
    const events = await reader.byIds(
      log.map(({ act }) => act.id),
      (event) => event,
      () => true,
    );
    return log.flatMap(({ act, authority }) => {
      const event = events.get(act.id);
      return event ? [plain(withMeta(event, { authority }))] : [];
    });
  },
};
