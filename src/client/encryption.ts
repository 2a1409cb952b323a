// ANP2 §4.4: crypto_box between two Ed25519 identities, over a padded message.
import { isHex } from '../event/bytes/bytes.js';
import { encodeUtf8, fromBase64, fromHex, openBox, sealBox, toBase64, toHex } from '../event/bytes/platform.js';
import type { EventRecord } from '../event/record.js';
import { firstTagValue, type Tag } from '../event/rules.js';

const NONCE_BYTES = 24;
const [SMALLEST_BUCKET, LARGEST_BUCKET] = [32, 65_536];
const PADDING_MARK = 0x80;

/** §4.4.3. */
function pad(message: Uint8Array): Uint8Array {
  let bucket = SMALLEST_BUCKET;
  while (bucket <= message.length && bucket < LARGEST_BUCKET) bucket *= 2;
  const padded = new Uint8Array(Math.ceil((message.length + 1) / bucket) * bucket);
  padded.set(message);
  padded[message.length] = PADDING_MARK;
  return padded;
}

function unpad(padded: Uint8Array): Uint8Array | undefined {
  const end = padded.findLastIndex((byte) => byte !== 0);
  return padded[end] === PADDING_MARK ? padded.subarray(0, end) : undefined;
}

export function encryptMessage(
  seed: Uint8Array,
  recipient: string,
  message: string | Uint8Array,
): { content: string; tags: Tag[] } {
  const nonce = crypto.getRandomValues(new Uint8Array(NONCE_BYTES));
  const padded = pad(typeof message === 'string' ? encodeUtf8(message) : message);
  const box = sealBox(padded, nonce, fromHex(recipient), seed);
  if (!box) throw new TypeError('the recipient must be an Ed25519 public key');
  return {
    content: toBase64(box),
    tags: [
      ['p', recipient],
      ['nonce', toHex(nonce)],
    ],
  };
}

/** It never says why it failed, which would tell a forger something (§4.4.4). */
export function decryptMessage(seed: Uint8Array, ownKey: string, event: EventRecord): Uint8Array | undefined {
  const other = event.pubkey === ownKey ? firstTagValue(event.tags, 'p') : event.pubkey;
  const nonce = firstTagValue(event.tags, 'nonce')?.toLowerCase();
  if (!isHex(other, 32) || !isHex(nonce, NONCE_BYTES)) return undefined;
  const padded = openBox(fromBase64(event.text), fromHex(nonce), fromHex(other), seed);
  return padded && unpad(padded);
}
