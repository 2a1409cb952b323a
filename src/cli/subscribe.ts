import { PAGE_EVENTS } from '../client/history.js';
import type { Token } from '../client/index.js';
import { jsonLines } from '../event/json/lines.js';
import { withHome } from '../files/home-path.js';
import { readJsonFile } from '../files/text-file.js';
import { warnOnce } from '../files/warn-once.js';
import type { RelayFlags } from './client-options.js';
import { identitiesOf, poolFor } from './connect.js';
import { type FilterFlags, filtersOf } from './filter-flags.js';
import { printAll } from './output.js';
import { printJobs } from './subscribe-durably.js';

interface SubscribeFlags extends RelayFlags, FilterFlags {
  readonly limit?: number;
  readonly after?: string;
  readonly count?: number;
  readonly group?: string;
  readonly durable?: true;
  readonly chain?: string;
}

function checkGroupFlags({ group, durable, chain, key, identity, after, limit, count }: SubscribeFlags): void {
  if (group === undefined) {
    if (durable || chain !== undefined) throw new Error('--durable and --chain need --group');
    return;
  }
  if ((key ?? identity) === undefined) throw new Error('--group needs --key, since a group belongs to a key');
  if (limit !== undefined || (after !== undefined && !durable))
    throw new Error('a group shares out live events; for stored ones, give --durable and --after');
  if (count === 0) throw new Error('with --group, --count must be 1 or more');
}

async function subscribe(flags: SubscribeFlags): Promise<void> {
  checkGroupFlags(flags);
  const chain = flags.chain === undefined ? undefined : (readJsonFile(withHome(flags.chain)) as Token[]);
  const filters = filtersOf(flags).map((filter) => ({ ...filter, limit: flags.limit ?? filter.limit }));
  const { after, group, count } = flags;
  if (after !== undefined && flags.limit !== undefined) warnOnce('--limit is ignored, since --after gives every match');
  // By itself, the relay would send one page of them.
  const everything = filters.every(({ ids, since, until, limit }) =>
    limit === undefined ? (ids ?? since ?? until) !== undefined : limit > PAGE_EVENTS,
  );
  const pool = await poolFor(flags, undefined, identitiesOf(flags, filters));
  const stop = (): void => pool.close();
  process.stdout.on('error', stop);
  process.once('SIGINT', stop).once('SIGTERM', stop);
  if (group !== undefined && flags.durable)
    return printJobs(pool, group, filters, { after, chain, count }).finally(stop);
  async function* lines(): AsyncGenerator<Uint8Array> {
    const subscription = await pool.subscribe(filters, group === undefined ? { after, everything } : { group, chain });
    for (const { url, transport = '' } of pool.relays)
      console.error(`subscribed at ${url}${url.startsWith(transport) ? '' : ` over ${transport}`}`);
    let left = count ?? Infinity;
    for await (const event of left > 0 ? subscription : []) {
      yield jsonLines([event]);
      if (--left === 0) break;
    }
    const [cursor] = Object.values(subscription.cursors);
    if (cursor) console.error(`to go on from here: --after ${cursor}`);
  }
  await printAll(lines()).finally(stop);
}

export const ACTIONS = { subscribe };
