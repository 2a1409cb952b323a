import { Command } from 'commander';
import { PAGE_EVENTS } from '../client/history.js';
import { jsonLines } from '../event/json/lines.js';
import { warnOnce } from '../files/warn-once.js';
import {
  addExamples,
  addRelayFlags,
  addSignInFlags,
  identitiesOf,
  poolFor,
  type RelayFlags,
  wholeNumber,
} from './client-options.js';
import { addFilterFlags, type FilterFlags, filtersOf } from './filter-flags.js';
import { printAll } from './output.js';

interface SubscribeFlags extends RelayFlags, FilterFlags {
  readonly limit?: number;
  readonly after?: string;
  readonly count?: number;
}

export function subscribeCommand(): Command {
  const command = addFilterFlags(addSignInFlags(addRelayFlags(new Command('subscribe'))), 'aether')
    .description('print matching events as JSON Lines as they come, connecting again if need be')
    .option('--limit <n>', 'begin with this many stored events, newest first', wholeNumber)
    .option('--after <cursor>', 'begin with everything stored after this cursor; 0 is the start')
    .option('--count <n>', 'exit after this many events', wholeNumber)
    .action(subscribe);
  return addExamples(
    command,
    'aether subscribe --kind 1 --tag t=tasks | jq -r .content',
    'aether subscribe --protocol nostr,anp2 --limit 20',
  );
}

async function subscribe(flags: SubscribeFlags): Promise<void> {
  const filters = filtersOf(flags).map((filter) => ({ ...filter, limit: flags.limit ?? filter.limit }));
  const { after } = flags;
  if (after !== undefined && flags.limit !== undefined) warnOnce('--limit is ignored, since --after gives every match');
  // By itself, the relay would send one page of them.
  const everything = filters.every(({ ids, since, until, limit }) =>
    limit === undefined ? (ids ?? since ?? until) !== undefined : limit > PAGE_EVENTS,
  );
  const pool = await poolFor(flags, undefined, identitiesOf(flags, filters));
  const stop = (): void => pool.close();
  process.stdout.on('error', stop);
  process.once('SIGINT', stop).once('SIGTERM', stop);
  async function* lines(): AsyncGenerator<Uint8Array> {
    const subscription = await pool.subscribe(filters, { after, everything });
    for (const { url, transport = '' } of pool.relays)
      console.error(`subscribed at ${url}${url.startsWith(transport) ? '' : ` over ${transport}`}`);
    let left = flags.count ?? Infinity;
    for await (const event of left > 0 ? subscription : []) {
      yield jsonLines([event]);
      if (--left === 0) break;
    }
    const [cursor] = Object.values(subscription.cursors);
    if (cursor) console.error(`to go on from here: --after ${cursor}`);
  }
  await printAll(lines()).finally(stop);
}
