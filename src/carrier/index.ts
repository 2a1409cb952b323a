// `aether-relay/carriers`.
import { exactJson } from '../client/input/content.js';
import { type SignedEvent, signedEvent } from '../client/input/events.js';
import { ed25519Key, signer } from '../client/input/keys.js';
import { optionReader } from '../client/input/options.js';
import { instant, type Time } from '../client/input/times.js';
import { asGiven, isRecord, oneOf, wrong } from '../client/input/values.js';
import type { Key } from '../client/key.js';
import { fromHex } from '../event/bytes/platform.js';
import type { EventRecord } from '../event/record.js';
import { createSigner, type Signer } from '../event/sign.js';
import { NS_PER_MS } from '../event/time.js';
import { didOf as didOfHex } from '../files/typed-keys.js';
import {
  type Carrier,
  type CarrierDraft,
  carrierHash,
  composeCarrier,
  type Emitter,
  withSignature,
} from './carrier.js';
import * as events from './events.js';
import { CarrierProtocol } from './protocol.js';
import { invalid } from './refs.js';

export { CARRIER_KIND, HOP_KIND, PROTOCOL_KIND } from '../event/aether/carrier-kinds.js';
export { pubkeyOf } from '../files/typed-keys.js';
export { type Carrier, type CarrierDraft, carrierHash, signersOf } from './carrier.js';
export { CarrierProtocol, type ProtocolDocument } from './protocol.js';

/** A draft in any of the forms that are taken. */
export interface LooseCarrierDraft extends Omit<CarrierDraft, 'protocol' | 'ts'> {
  readonly protocol: string | CarrierProtocol;
  readonly ts?: Time;
}

const readEmitterKind = oneOf<Emitter['kind']>(['human', 'agent', 'service']);

// The carrier's schema checks the values.
const readDraft = optionReader<CarrierDraft>(
  "a carrier's draft",
  {
    protocol: (value) => (value instanceof CarrierProtocol ? value.ref : (value as string)),
    type: asGiven,
    payload: (value, name) => JSON.parse(exactJson(value, name)),
    ts: (value, name) =>
      typeof value === 'string' ? value : new Date(Number(instant(value, name) / NS_PER_MS)).toISOString(),
    parents: asGiven,
    threadRoot: asGiven,
    derivedFrom: asGiven,
    inputs: asGiven,
    transforms: asGiven,
    tenant: asGiven,
    community: asGiven,
    rulesetRef: asGiven,
    labels: asGiven,
  },
  { guarded: ['tenant', 'community', 'rulesetRef', 'labels'] },
);

function signerOf(key: Key): Signer {
  if (signer<Key>(key, 'key').protocol !== 'aether') throw new TypeError('carriers need an Aether key');
  return createSigner('aether', fromHex(key.exportSecret()));
}

/** A carrier that this key emits and has signed. */
export function createCarrier(key: Key, draft: LooseCarrierDraft, kind: Emitter['kind'] = 'agent'): Carrier {
  const author = signerOf(key);
  const emitter = { kind: readEmitterKind(kind, "the emitter's kind"), id: didOfHex(key.pubkey) };
  return withSignature(composeCarrier(emitter, readDraft(draft)), author);
}

/** The event to publish. It adds this key's signature to the carrier if that is missing, as a reviewer does. */
export function carrierEvent(key: Key, carrier: Carrier): EventRecord {
  if (!isRecord(carrier?.signal)) throw wrong('the carrier', 'what createCarrier or openCarrier gave', carrier);
  if (carrier.signal.id !== carrierHash(carrier))
    throw invalid('the carrier was changed after it was made, so its hash is wrong; make another with createCarrier');
  return events.signCarrierEvent(signerOf(key), carrier);
}

export function protocolEvent(key: Key, protocol: CarrierProtocol): EventRecord {
  const checked = protocol instanceof CarrierProtocol ? protocol : new CarrierProtocol(protocol);
  return events.signProtocolEvent(signerOf(key), checked);
}

/** Verifies all but the payload, which takes its protocol. Throws a RelayError. */
export function openCarrier(event: SignedEvent): Carrier {
  return events.openCarrier(signedEvent(event));
}

export function openProtocol(event: SignedEvent): CarrierProtocol {
  return events.openProtocol(signedEvent(event));
}

export function didOf(pubkey: string): string {
  return didOfHex(ed25519Key(pubkey, 'the key'));
}
