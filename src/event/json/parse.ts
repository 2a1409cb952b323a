import { isHex } from '../bytes/bytes.js';
import { RelayError } from '../errors.js';
import { EventRecord, rulesOf } from '../record.js';
import { type EventFields, isProtocol, PROTOCOLS, type Protocol } from '../rules.js';
import { MAX_UINT64 } from '../time.js';
import { invalidEvent } from './fields.js';
import { isObject, parseJson } from './json.js';

/** Reads an event from its protocol's parsed JSON. Checks the shape, but neither the id nor the signature. */
export function parseEvent(protocol: Protocol, json: unknown): EventRecord {
  if (!isObject(json)) throw invalidEvent('an event must be a JSON object');
  return recordOf(protocol, rulesOf(protocol).fromJson(json));
}

/** For fields that came as JSON. */
export function recordOf(protocol: Protocol, fields: EventFields): EventRecord {
  const exact = EventRecord.from(protocol, fields);
  if (protocol !== 'aether') return exact;
  // JavaScript clients sign a double and print it rounded, so what they signed is the nearest double.
  const nearest = BigInt(Number(fields.createdAt));
  if (nearest === fields.createdAt || nearest > MAX_UINT64 || exact.hasValidId()) return exact;
  const rounded = EventRecord.from(protocol, { ...fields, createdAt: nearest });
  return rounded.hasValidId() ? rounded : exact;
}

/** Reads the `protocol` that may stand beside an `event`. */
export function parseProtocol(value: unknown): Protocol {
  if (value === undefined || value === null) return 'aether';
  if (isProtocol(value)) return value;
  throw new RelayError('invalid_message', `protocol must be one of ${PROTOCOLS.join(', ')}`);
}

/** The id that an event which may be malformed claims, so that its refusal can name it. */
export function claimedId(json: unknown): string | undefined {
  const id = isObject(json) ? (json.event_id ?? json.id) : undefined;
  return isHex(id, 32) ? id : undefined;
}

function protocolOf(json: unknown): Protocol {
  if (!isObject(json)) throw invalidEvent('an event must be a JSON object');
  if ('event_id' in json) return 'aether';
  if ('agent_id' in json) return 'anp2';
  if ('id' in json && 'pubkey' in json) return 'nostr';
  throw invalidEvent('it has no event_id (Aether), agent_id (ANP2), or id and pubkey (Nostr)');
}

/** Reads an event of whichever protocol its fields show, from JSON text or its parsed form. It is not verified. */
export function eventFromJson(input: unknown): EventRecord {
  const json = typeof input === 'string' || input instanceof Uint8Array ? parseJson(input) : input;
  return parseEvent(protocolOf(json), json);
}
