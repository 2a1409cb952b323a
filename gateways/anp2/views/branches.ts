// §11.3.4 and §15.6.

import { tagged } from '../../../src/event/filter/filter.js';
import { contentOf, nameOrNull } from '../../../src/society/content.js';
import { ALL_BRANCHES } from '../../../src/society/government/branches.js';
import { KIND } from '../../../src/society/kinds.js';
import { MAIN } from '../../../src/society/ledger/placement.js';
import { type Reader, withMeta } from '../../../src/society/reader.js';
import { rounded } from '../../../src/society/rounded.js';
import { plain } from '../render.js';
import { pageAsked, pageOf, type Views } from './view.js';

const MAX_ANNOUNCEMENTS = 500;

/** Those that the reader asks for, and that no rollback has made and no event names. */
export async function unknownBranches(reader: Reader): Promise<string[]> {
  const { rollbacks } = reader.society.rulings.branches;
  const names =
    reader.lens.branches?.filter((name) => name !== MAIN && name !== ALL_BRANCHES && !rollbacks.has(name)) ?? [];
  const [everything, unknown] = [reader.with({ branches: [ALL_BRANCHES] }), [] as string[]];
  for (const name of names) {
    const { done } = await everything.pages({ tags: tagged('branch', [name]), limit: 1 }, () => true).next();
    if (done) unknown.push(name);
  }
  return unknown;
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
    const { branches } = reader.society.rulings;
    const [percents, lines] = [await percentByBranch(reader), [MAIN, ...branches.rollbacks.keys()]];
    const counts = await reader.facts.count(
      'lines',
      lines.map((name) => ({
        name,
        ordinary: branches.spansOf(name),
        governing: [0, branches.endOf(name) - 1] as const,
      })),
    );
    const rows = [];
    for (const [i, id] of lines.entries()) {
      const { value: [head] = [] } = await reader
        .with({ branches: [id] })
        .pages({ limit: 1 })
        .next();
      const origin = id !== MAIN && { created_from: 'rollback', rollback_proposal: branches.rollbacks.get(id)?.id };
      rows.push({
        id,
        head_event_id: head?.id ?? null,
        event_count: counts[i],
        trust_weight_pct: percents.get(id) ?? 0,
        ...origin,
      });
    }
    const forks = await reader.facts.count('forks', { except: lines, ...pageAsked(query, 1000, 10_000) });
    for (const { name: id, count, head } of forks) {
      rows.push({
        id,
        head_event_id: head,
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
