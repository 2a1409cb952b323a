import type { RelayError } from '../../src/event/errors.js';
import type { JsonObject } from '../../src/event/json/json.js';
import type { EventRecord } from '../../src/event/record.js';
import type { Peer } from '../../src/relay/peer.js';
import type { Anp2 } from '../../src/society/anp2.js';

const NEWCOMER_NEIGHBORS = 10;

/** The answer to `POST /events`. */
export async function publish(anp2: Anp2, event: EventRecord, peer: Peer): Promise<JsonObject> {
  const status = await peer.published(event);
  const answer = { id: event.id, accepted: true, status };
  if (status !== 'stored' || !anp2.pushes.completesNewcomer(event)) return answer;
  return { ...answer, neighbors: await anp2.neighbors.ifAtHand(event.pubkey, NEWCOMER_NEIGHBORS) };
}

/** §5.1 and §4.7.1 spell these errors out. */
export function spelledError({ code, message, detail }: RelayError): JsonObject {
  const named = detail.reason ?? (code === 'rate_limited' ? 'rate limit' : undefined);
  const spelled = message === 'invalid signature' ? message : named;
  return spelled ? { error: spelled } : {};
}
