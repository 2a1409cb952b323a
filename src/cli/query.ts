import { Command, Option } from 'commander';
import { allStored, ConnectionError, type EventFilter, type EventRecord } from '../client/index.js';
import { jsonLines } from '../event/json/lines.js';
import { addExamples, addRelayFlags, connectTo, type RelayFlags, wholeNumber } from './client-options.js';
import { addFilterFlags, type FilterFlags, filtersOf } from './filter-flags.js';
import { printAll } from './output.js';

interface QueryFlags extends RelayFlags, FilterFlags {
  readonly limit?: number;
  readonly all?: boolean;
}

const DEFAULT_LIMIT = 500;
/** After two breaks the SDK gives QUIC a rest, so the last connection is a WebSocket. */
const MAX_RECONNECTS = 2;

export function queryCommand(): Command {
  const command = addFilterFlags(addRelayFlags(new Command('query')), 'aether')
    .description('print stored events as JSON Lines, newest first')
    .option('--limit <n>', `at most this many for each filter (default: ${DEFAULT_LIMIT})`, wholeNumber)
    .addOption(new Option('--all', 'every match').conflicts('limit'))
    .action(query);
  return addExamples(
    command,
    'aether query --kind 1 --limit 10 | jq -r .content',
    'aether query --protocol nostr --since 2026-01-31 --all',
    'aether query --search "night train" --limit 20',
  );
}

async function query(flags: QueryFlags): Promise<void> {
  const filters = filtersOf(flags);
  let relay = await connectTo(flags);
  let reconnectsLeft = /^https?:/i.test(flags.url ?? '') ? MAX_RECONNECTS : 0;
  /** If QUIC fails on the way, it goes on from the time of the last event, past those of that time that it has had. */
  async function* stored(filter: EventFilter): AsyncGenerator<EventRecord> {
    let { until, limit: left = Infinity } = filter;
    const atEdge = new Set<string>();
    for (;;) {
      try {
        for await (const event of allStored(relay, { ...filter, until, limit: left + atEdge.size })) {
          if (event.createdAt !== until) atEdge.clear();
          if (atEdge.has(event.id)) continue;
          atEdge.add(event.id);
          until = event.createdAt;
          yield event;
          if (--left === 0) break;
        }
        return;
      } catch (error) {
        if (!(error instanceof ConnectionError) || relay.transport !== 'quic' || reconnectsLeft-- === 0) throw error;
        console.error(`${error.message}; connecting again`);
        relay = await connectTo(flags);
      }
    }
  }
  async function* lines(): AsyncGenerator<Uint8Array> {
    const printed = new Set<string>();
    for (const filter of filters) {
      const limit = flags.all ? undefined : (flags.limit ?? filter.limit ?? DEFAULT_LIMIT);
      for await (const event of stored({ ...filter, limit })) {
        if (!printed.has(event.id)) yield jsonLines([event]);
        if (filter !== filters.at(-1)) printed.add(event.id);
      }
    }
  }
  await printAll(lines()).finally(() => relay.close());
}
