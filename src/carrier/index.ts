// `aether-relay/carriers`.
import type { Key } from '../client/key.js';
import { fromHex } from '../event/bytes/platform.js';
import type { EventRecord } from '../event/record.js';
import { createSigner, type Signer } from '../event/sign.js';
import { didOf } from '../files/typed-keys.js';
import { type Carrier, type CarrierDraft, composeCarrier, type Emitter, withSignature } from './carrier.js';
import { signCarrierEvent, signProtocolEvent } from './events.js';
import type { CarrierProtocol } from './protocol.js';

export { CARRIER_KIND, HOP_KIND, PROTOCOL_KIND } from '../event/aether/carrier-kinds.js';
export { didOf, pubkeyOf } from '../files/typed-keys.js';
export { type Carrier, type CarrierDraft, carrierHash, signersOf } from './carrier.js';
export { openCarrier, openProtocol } from './events.js';
export { CarrierProtocol, type ProtocolDocument } from './protocol.js';

function signerOf(key: Key): Signer {
  if (key.protocol !== 'aether') throw new TypeError('carriers need an Aether key');
  return createSigner('aether', fromHex(key.exportSecret()));
}

/** A carrier that this key emits and has signed. */
export function createCarrier(key: Key, draft: CarrierDraft, kind: Emitter['kind'] = 'agent'): Carrier {
  return withSignature(composeCarrier({ kind, id: didOf(key.pubkey) }, draft), signerOf(key));
}

/** The event to publish. It adds this key's signature to the carrier if that is missing, as a reviewer does. */
export function carrierEvent(key: Key, carrier: Carrier): EventRecord {
  return signCarrierEvent(signerOf(key), carrier);
}

export function protocolEvent(key: Key, protocol: CarrierProtocol): EventRecord {
  return signProtocolEvent(signerOf(key), protocol);
}
