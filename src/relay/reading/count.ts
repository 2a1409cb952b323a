import type { Filter } from '../../event/filter/filter.js';
import type { Core } from '../core.js';
import type { Client } from '../policy.js';
import type { Position } from '../store.js';
import type { Turn } from '../turn.js';
import { readHistory } from './history.js';
import { Reads } from './reads.js';

/** How many stored events match and may be read, whatever the filters' limits. */
export async function countMatches(
  core: Core,
  client: Client,
  turn: Turn,
  filters: readonly Filter[],
): Promise<number> {
  const { store, gate, head: upTo } = core;
  const countPage = store.count?.bind(store);
  let count = 0;
  // Every match of a search has to be read anyway, and a query knows where to look.
  if (!countPage || filters.some(({ search }) => search)) {
    const unlimited = filters.map((filter) => ({ ...filter, limit: Infinity }));
    for await (const page of readHistory(core, client, turn, unlimited, upTo)) count += page.length;
    return count;
  }
  const reads = new Reads(core, turn);
  let after: Position | undefined;
  do {
    const page = await reads.page((spentMs) =>
      countPage({ filters, upTo, after, now: core.now(), guarded: gate.guardedKinds(), spentMs }),
    );
    count += page.count + page.events.filter((event) => gate.mayRead(event, client)).length;
    after = page.next;
  } while (after);
  return count;
}
