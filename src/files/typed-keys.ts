// The ways in which people write a public key or an event's id.
import { base58, bech32 } from '@scure/base';
import { isHex } from '../event/bytes/bytes.js';
import { fromHex, toHex } from '../event/bytes/platform.js';

/** The multicodec of an Ed25519 public key. */
const ED25519 = 'ed01';
const DID_PREFIX = 'did:key:z';

export function didOf(pubkey: string): string {
  return DID_PREFIX + base58.encode(fromHex(ED25519 + pubkey));
}

/** In hex. Undefined for anything but an Ed25519 did:key. */
export function pubkeyOf(did: string): string | undefined {
  if (!/^did:key:z[1-9A-HJ-NP-Za-km-z]{47}$/.test(did)) return undefined;
  const hex = toHex(base58.decode(did.slice(DID_PREFIX.length)));
  return hex.length === 68 && hex.startsWith(ED25519) ? hex.slice(ED25519.length) : undefined;
}

export const KEY_FORMS = '64 hex characters, an npub or a did:key';

const NOSTR_FORM = /^\s*(nostr:)?(npub|note|nprofile|nevent)1\w{50}/i;
/** NIP-19 allows this many characters, for hints of relays. */
const MAX_BECH32_LENGTH = 5000;

/** Whether it is written as NIP-19 has it, soundly or not. */
export function isNostrForm(value: unknown): boolean {
  return typeof value === 'string' && NOSTR_FORM.test(value);
}

/** The 32 bytes that a string of NIP-19 stands for, in hex. */
export function hexOfBech32(text: string): string | undefined {
  const { prefix = '', words = [] } = bech32.decodeUnsafe(text, MAX_BECH32_LENGTH) || {};
  let bytes = bech32.fromWordsUnsafe(words) || new Uint8Array();
  if (prefix === 'nprofile' || prefix === 'nevent') {
    // Entries of a type, a length and a value, of which type 0 is the key or the id.
    while (bytes.length > 0 && bytes[0] !== 0) bytes = bytes.subarray(2 + (bytes[1] ?? 0));
    bytes = bytes.subarray(2, 2 + (bytes[1] ?? 0));
  }
  return bytes.length === 32 ? toHex(bytes) : undefined;
}

/** In lower-case hex, from hex in any case, a did:key, or NIP-19's public forms. Undefined for anything else. */
export function hexOfTyped(text: string): string | undefined {
  if (isHex(text as unknown, 32)) return text;
  const lower = text
    .trim()
    .toLowerCase()
    .replace(/^(nostr:|0x)/, '');
  if (isHex(lower as unknown, 32)) return lower;
  return isNostrForm(lower) ? hexOfBech32(lower) : pubkeyOf(text.trim());
}
