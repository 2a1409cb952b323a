import type { Filter } from '../event/filter/filter.js';
import type { EventRecord } from '../event/record.js';
import { type Peer, SELF_PACED } from './peer.js';
import type { HistoryOptions } from './reading/history.js';
import type { Relay } from './relay.js';

/** A part of the relay itself, which no rate limit binds. */
export function innerPeer(relay: Relay, door: string): Peer {
  return relay.connect({ door, address: undefined }, SELF_PACED);
}

/** For a filter whose limit is small. */
export async function collect(peer: Peer, filter: Filter, options?: HistoryOptions): Promise<EventRecord[]> {
  const events: EventRecord[] = [];
  for await (const page of peer.query([filter], options)) events.push(...page);
  return events;
}
