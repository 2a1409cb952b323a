import { isHex } from '../../event/bytes/bytes.js';
import { toHex } from '../../event/bytes/platform.js';
import { hexOfTyped, isNostrForm, KEY_FORMS } from '../../files/typed-keys.js';
import { isRecord, type Reader, wrong } from './values.js';

/** In hex, if it is a whole key or id in any of its forms, or a Key. */
export function hexOf(value: unknown): string | undefined {
  if (typeof value === 'string') return hexOfTyped(value);
  if (value instanceof Uint8Array) return value.length === 32 ? toHex(value) : undefined;
  return isSigner(value) && isHex(value.pubkey, 32) ? value.pubkey : undefined;
}

export function isSigner(value: unknown): value is Record<string, unknown> {
  return isRecord(value) && typeof value.sign === 'function';
}

export const publicKey: Reader<string> = (value, name) => {
  const hex = hexOf(value);
  if (hex) return hex;
  throw typeof value === 'string'
    ? new TypeError(`${name} must be a public key: ${KEY_FORMS}`)
    : wrong(name, 'a public key', value);
};

/** Half of all Nostr keys would pass for one, and nobody could answer to it. */
export const ed25519Key: Reader<string> = (value, name) => {
  if (isNostrForm(value) || (isSigner(value) && value.protocol === 'nostr'))
    throw new TypeError(`${name} must be an Ed25519 public key, as Aether's and ANP2's are, and this one is Nostr's`);
  return publicKey(value, name);
};

/** A Key, or what signs as one does. */
export function signer<Key>(value: unknown, name: string): Key {
  if (!isSigner(value)) throw wrong(name, 'a Key, from Key.generate or Key.fromSecret', value);
  return value as Key;
}
