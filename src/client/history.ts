import type { EventRecord } from '../event/record.js';
import { ConnectionError } from './errors.js';
import { checkedFilters, type EventFilter, type LooseFilter, readFilters } from './filters.js';
import { optionReader } from './input/options.js';
import { type Deadline, PATIENCE, type Patience } from './patience.js';
import type { Subscription } from './subscription.js';

/** A connection. */
export interface Source {
  readonly limits: Readonly<Record<string, number>>;
  /** @internal */
  page(filters: readonly EventFilter[], deadline?: Deadline): Promise<EventRecord[]>;
  subscribe(
    filters: readonly EventFilter[],
    options: Patience & { after: string; onLive(): void },
  ): Promise<Subscription>;
}

export const START_CURSOR = '0';
export const PAGE_EVENTS = 5000;
/** A page this long may have been cut off, whatever the relay's `max_limit` says: Noise does not vouch for that. */
const MAYBE_FULL_EVENTS = 500;

const readOptions = optionReader<Deadline>('allStored', PATIENCE);

/** How many stored events a subscription must get before the relay's limits, and not its own, may have left some out. */
export function cutOffAt(filters: readonly EventFilter[], limits: Source['limits']): number {
  const { default_limit: usual = Infinity, max_limit: most = Infinity } = limits;
  const cutOff = ({ limit, ids, since, until }: EventFilter): number => {
    if (limit !== undefined) return limit > most ? most : Infinity;
    return !ids && (since ?? until) !== undefined ? usual : Infinity;
  };
  return Math.min(...filters.map(cutOff));
}

/** Every stored match, in the order stored and whatever the filters' limits. The relay goes through its whole log. */
export async function* allLogged(
  connection: Source,
  filters: readonly EventFilter[],
  patience: Patience = {},
): AsyncGenerator<EventRecord> {
  const log = await connection.subscribe(filters, { ...patience, after: START_CURSOR, onLive: () => log.close() });
  yield* log;
  if (!log.live) throw new ConnectionError('the connection was closed');
}

/** Every stored match, newest first, however many pages that takes. The filter's own limit still holds, and a timeout is for each page. */
export async function* allStored(
  connection: Source,
  given: LooseFilter,
  options?: Patience,
): AsyncGenerator<EventRecord> {
  if (typeof connection?.page !== 'function')
    throw new TypeError('allStored reads what `await connect(url)` gave; ask a pool with query and limit: Infinity');
  const [[filter, ...others], patience] = [readFilters(given), readOptions(options)];
  if (!filter || others.length > 0) throw new TypeError('allStored takes one filter');
  checkedFilters([filter]);
  const maybeFull = Math.min(connection.limits.max_limit ?? Infinity, MAYBE_FULL_EVENTS);
  let left = filter.limit ?? Infinity;
  // A page starts at the time that the last one ended on, so these come again.
  let atEdge = new Set<string>();
  for (let { until } = filter; left > 0; ) {
    const page = await connection.page(
      [{ ...filter, until, limit: Math.min(PAGE_EVENTS, left + atEdge.size) }],
      patience,
    );
    const edge = page.at(-1)?.createdAt;
    if (edge === undefined) return;
    const fresh = page.filter(({ id }) => !atEdge.has(id)).slice(0, left);
    if (fresh.length > 0) {
      yield* fresh;
      left -= fresh.length;
      until = edge;
      atEdge = new Set(page.filter(({ createdAt }) => createdAt === edge).map(({ id }) => id));
      continue;
    }
    if (page.length < maybeFull) return;
    // Paging by time cannot get past a page that has only one.
    for await (const event of allLogged(connection, [{ ...filter, since: edge, until: edge }], patience)) {
      if (atEdge.has(event.id)) continue;
      yield event;
      if (--left === 0) return;
    }
    if (edge === 0n) return;
    until = edge - 1n;
  }
}
