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

/** In lower-case hex, from hex in any case, a did:key, or NIP-19's npub and note. Undefined for anything else. */
export function hexOfTyped(text: string): string | undefined {
  const lower = text.toLowerCase().replace(/^nostr:/, '');
  if (isHex(lower, 32)) return lower;
  const { prefix = '', words = [] } = bech32.decodeUnsafe(lower) || {};
  const bytes = ['npub', 'note'].includes(prefix) ? bech32.fromWordsUnsafe(words) : undefined;
  return bytes?.length === 32 ? toHex(bytes) : pubkeyOf(text);
}
