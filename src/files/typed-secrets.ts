// The ways in which people keep a secret key. No message here quotes what it was given.
import { isHex } from '../event/bytes/bytes.js';
import { decodeUtf8, fromHex, toHex } from '../event/bytes/platform.js';
import { isProtocol, type Protocol } from '../event/rules.js';
import { createSigner } from '../event/sign.js';
import { hexOfBech32 } from './typed-keys.js';

export interface Secret {
  readonly bytes: Uint8Array;
  /** Undefined where neither the secret's form nor the caller says. */
  readonly protocol: Protocol | undefined;
}

const FORMS = 'a secret key is 64 hex characters, an nsec, or the line that `aether keygen` prints';

function fromWord(text: string): Secret {
  const word = text.trim().toLowerCase().replace(/^0x/, '');
  if (/^(npub1|did:key:)/.test(word)) throw new TypeError(`that is a public key; ${FORMS}`);
  const isNsec = word.startsWith('nsec1');
  const hex = isNsec ? hexOfBech32(word) : word;
  if (!isHex(hex, 32)) throw new TypeError(isNsec ? 'the nsec is mistyped or cut short' : FORMS);
  return { bytes: fromHex(hex), protocol: isNsec ? 'nostr' : undefined };
}

function fromKeygen(text: string): Secret {
  let json: Record<string, unknown>;
  try {
    json = JSON.parse(text);
  } catch {
    throw new TypeError(FORMS);
  }
  const { pubkey, secret, protocol } = json;
  if (typeof secret !== 'string') throw new TypeError(pubkey ? `that is only a public key; ${FORMS}` : FORMS);
  const read = fromWord(secret);
  if (isProtocol(protocol)) return { ...read, protocol };
  if (pubkey === undefined) return read;
  const own = (['aether', 'nostr'] as const).find((name) => toHex(createSigner(name, read.bytes).publicKey) === pubkey);
  if (!own) throw new TypeError('the secret is not that of the pubkey beside it');
  return { ...read, protocol: own };
}

/** Aether and ANP2 share their keys, but in Nostr the same secret is somebody else. */
export function secretOfTyped(given: string | Uint8Array, wanted?: Protocol): Secret {
  if (typeof given !== 'string' && given.length === 32) return { bytes: Uint8Array.from(given), protocol: wanted };
  const text = (typeof given === 'string' ? given : decodeUtf8(given)).trim();
  const { bytes, protocol } = text.startsWith('{') ? fromKeygen(text) : fromWord(text);
  if (wanted && protocol && (wanted === 'nostr') !== (protocol === 'nostr'))
    throw new TypeError(`that key is for ${protocol}, and would have another public key in ${wanted}`);
  return { bytes, protocol: wanted ?? protocol };
}
