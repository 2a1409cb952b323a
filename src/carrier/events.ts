// Carriers, protocols and hops travel as immutable Aether events.

import { CARRIER_KIND, PROTOCOL_KIND } from '../event/aether/carrier-kinds.js';
import { toHex } from '../event/bytes/platform.js';
import { parseJson } from '../event/json/json.js';
import type { EventRecord } from '../event/record.js';
import type { Tag } from '../event/rules.js';
import { type Signer, signEvent } from '../event/sign.js';
import { NS_PER_MS } from '../event/time.js';
import { didOf } from '../files/typed-keys.js';
import { type Carrier, signersOf, threadRootOf, verifyCarrier, withSignature } from './carrier.js';
import { CarrierProtocol } from './protocol.js';
import { canonical, invalid } from './refs.js';

export function isOfKind({ kind, protocol }: EventRecord, wanted: number): boolean {
  return kind === wanted && protocol === 'aether';
}

function tagsOf(carrier: Carrier): Tag[] {
  const { signal, provenance, policy_context: context } = carrier;
  const lists = {
    carrier: [signal.id],
    protocol: [carrier.protocol_ref],
    type: [signal.type],
    root: [threadRootOf(carrier)],
    parent: signal.parents,
    derived: signal.derived_from,
    input: provenance.inputs,
    tenant: [context.tenant],
    comm: context.community === undefined ? [] : [context.community],
  };
  return Object.entries(lists).flatMap(([key, values]) => values.map((value) => [key, value]));
}

function timeOf({ signal }: Carrier): bigint {
  return BigInt(Date.parse(signal.ts)) * NS_PER_MS;
}

/** Adds the signer's signature if that is missing. One carrier and key always give one event. */
export function signCarrierEvent(signer: Signer, unsigned: Carrier): EventRecord {
  const carrier = withSignature(unsigned, signer);
  return signEvent(signer, {
    kind: CARRIER_KIND,
    createdAt: timeOf(carrier),
    tags: tagsOf(carrier),
    content: canonical(carrier),
  });
}

/** Only the canonical text will do, so that no two parsers can read it differently. */
function canonicalContent(event: EventRecord, what: string): unknown {
  let json: unknown;
  try {
    parseJson(event.content);
    json = JSON.parse(event.text);
    if (canonical(json) === event.text) return json;
  } catch (error) {
    throw invalid(`the content is not a ${what}: ${(error as Error).message}`);
  }
  throw invalid(`the content is not a ${what} in its JCS form`);
}

/** Verifies all but the payload, which takes its protocol. Throws a RelayError. */
export function openCarrier(event: EventRecord): Carrier {
  if (!isOfKind(event, CARRIER_KIND)) throw invalid(`a carrier is an Aether event of kind ${CARRIER_KIND}`);
  const carrier = verifyCarrier(canonicalContent(event, 'carrier'));
  if (!signersOf(carrier).includes(didOf(event.pubkey))) throw invalid("the event's author has not signed its carrier");
  const tags = event.tags.filter(([key]) => key !== 'pow');
  if (JSON.stringify(tags) !== JSON.stringify(tagsOf(carrier)))
    throw invalid("the event's tags are not those of its carrier");
  if (event.createdAt !== timeOf(carrier)) throw invalid("the event's created_at is not its carrier's signal.ts");
  return carrier;
}

/** It is dated 0, so that publishing it again is a duplicate. */
export function signProtocolEvent(signer: Signer, { ref, document }: CarrierProtocol): EventRecord {
  return signEvent(signer, {
    kind: PROTOCOL_KIND,
    createdAt: 0n,
    tags: [['protocol', ref]],
    content: canonical(document),
  });
}

export function openProtocol(event: EventRecord): CarrierProtocol {
  const protocol = new CarrierProtocol(canonicalContent(event, 'protocol'));
  if (!event.tags.some(([key, value]) => key === 'protocol' && value === protocol.ref))
    throw invalid("the event's protocol tag is not the hash of its content");
  return protocol;
}

export function didOfSigner({ publicKey }: Signer): string {
  return didOf(toHex(publicKey));
}
