import { ed25519Signer, schnorrPublicKey, signSchnorr } from './bytes/platform.js';
import { EventRecord } from './record.js';
import { ID_AT, SIG_AT } from './record-layout.js';
import type { EventBody, Protocol } from './rules.js';

export interface Signer {
  readonly protocol: Protocol;
  readonly publicKey: Uint8Array;
  sign(id: Uint8Array): Uint8Array;
}

const ZEROS_32 = new Uint8Array(32);
const ZEROS_64 = new Uint8Array(64);

/** `secret` is 32 bytes: an Ed25519 seed, or for Nostr a secp256k1 scalar. */
export function createSigner(protocol: Protocol, secret: Uint8Array): Signer {
  if (secret.length !== 32) throw new RangeError(`a secret key is 32 bytes, not ${secret.length}`);
  if (protocol !== 'nostr') return { protocol, ...ed25519Signer(secret) };
  // BIP-340 allows constant auxiliary data; with it one body always gives one event, as it does under Ed25519.
  return { protocol, publicKey: schnorrPublicKey(secret), sign: (id) => signSchnorr(id, secret, ZEROS_32) };
}

/** With zeros for its id and signature. */
export function unsignedEvent(
  signer: Omit<Signer, 'sign'>,
  { kind, createdAt, tags, content }: EventBody,
): EventRecord {
  const fields = { kind, createdAt, tags, content, pubkey: signer.publicKey, id: ZEROS_32, sig: ZEROS_64 };
  // Wrapped anew, so that it does not keep the caller's tags, which may be changed afterwards.
  return new EventRecord(EventRecord.from(signer.protocol, fields).bytes);
}

export function signEvent(signer: Signer, body: EventBody): EventRecord {
  const event = unsignedEvent(signer, body);
  event.bytes.set(event.rules.computeId(event), ID_AT);
  // As a part of the record: the runtime would have to move a small array of its own before libsodium could read it.
  event.bytes.set(signer.sign(event.idBytes), SIG_AT);
  return event;
}
