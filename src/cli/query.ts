import type { Connection } from '../client/connection.js';
import { ConnectionError } from '../client/errors.js';
import type { EventFilter } from '../client/filters.js';
import { allStored } from '../client/history.js';
import { DEFAULT_LIMIT } from '../client/query-result.js';
import { jsonLines } from '../event/json/lines.js';
import type { EventRecord } from '../event/record.js';
import { warnOnce } from '../files/warn-once.js';
import type { RelayFlags } from './client-options.js';
import { connectTo, identitiesOf } from './connect.js';
import { type FilterFlags, filtersOf } from './filter-flags.js';
import { printAll } from './output.js';

interface QueryFlags extends RelayFlags, FilterFlags {
  readonly limit?: number;
  readonly all?: boolean;
}

/** After two breaks the SDK gives QUIC a rest, so the last connection is a WebSocket. */
const MAX_RECONNECTS = 2;
const HINT_MS = 1000;

/** The default leaves out two of the three protocols, which is easily taken for an empty relay. */
async function pointToOtherProtocols(relay: Connection, filters: readonly EventFilter[]): Promise<void> {
  const elsewhere = filters
    .filter(({ protocols }) => !protocols)
    .map((filter): EventFilter => ({ ...filter, protocols: ['nostr', 'anp2'], limit: 1 }));
  if (elsewhere.length === 0) return;
  const [event] = await relay.query(elsewhere, { timeoutMs: HINT_MS }).catch(() => []);
  if (event) warnOnce(`no Aether event matches, but others do; add --protocol ${event.protocol}`);
}

async function query(flags: QueryFlags): Promise<void> {
  const filters = filtersOf(flags);
  const identities = identitiesOf(flags, filters);
  let relay = await connectTo(flags, identities);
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
        relay = await connectTo(flags, identities);
      }
    }
  }
  async function* lines(): AsyncGenerator<Uint8Array> {
    const printed = new Set<string>();
    let foundSome = false;
    for (const filter of filters) {
      const limit = flags.all ? Infinity : (flags.limit ?? filter.limit);
      let left = limit ?? DEFAULT_LIMIT;
      // One more than the default shows whether there are more.
      for await (const event of stored({ ...filter, limit: limit ?? DEFAULT_LIMIT + 1 })) {
        foundSome = true;
        if (left-- === 0)
          warnOnce(`only the newest ${DEFAULT_LIMIT} matches are printed; give --limit or --all for more`);
        else if (!printed.has(event.id)) yield jsonLines([event]);
        if (left >= 0 && filter !== filters.at(-1)) printed.add(event.id);
      }
    }
    if (!foundSome && flags.limit !== 0) await pointToOtherProtocols(relay, filters);
  }
  await printAll(lines()).finally(() => relay.close());
}

export const ACTIONS = { query };
