import { createHash } from 'node:crypto';
import type { Filter } from '../../src/event/filter.js';
import { parseFilters } from '../../src/event/filter-json.js';
import { EventRecord, SIG_AT } from '../../src/event/record.js';
import type { EventBody, Protocol } from '../../src/event/rules.js';
import { createSigner, signEvent } from '../../src/event/sign.js';
import { DEFAULT_LIMITS } from '../../src/relay/limits.js';

export const SECOND = 1_000_000_000n;
let made = 0;

/** The same name always gives the same key. Each event gets new content unless some is given. */
export function author(name: string, protocol: Protocol = 'aether') {
  const signer = createSigner(protocol, createHash('sha256').update(name).digest());
  const sign = (body: Partial<EventBody> = {}) =>
    signEvent(signer, { kind: 1, createdAt: 1000n * SECOND, tags: [], content: `event ${made++}`, ...body });
  return { pubkey: Buffer.from(signer.publicKey).toString('hex'), sign };
}

export function forge(event: EventRecord) {
  const bytes = Uint8Array.from(event.bytes);
  bytes[SIG_AT] ^= 1;
  return new EventRecord(bytes);
}

export function filterOf(json: object = {}): Filter {
  return parseFilters({ protocols: ['aether', 'nostr', 'anp2'], ...json }, 'query', DEFAULT_LIMITS)[0];
}

export const idsOf = (events: readonly EventRecord[]) => events.map(({ id }) => id);
