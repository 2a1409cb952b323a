// A tag cannot sign the id that contains it, so it signs the id that the event would have without such tags.
import { isHex } from '../bytes/bytes.js';
import { fromHex, verifyEd25519 } from '../bytes/platform.js';
import type { EventRecord } from '../record.js';
import type { EventBody } from '../rules.js';
import { unsignedEvent } from '../sign.js';

/** Each is verified on the event loop. */
export const MAX_COSIGNERS = 128;

/** The id of `author`'s ANP2 event, less the tags with these keys. */
export function idWithout(
  keys: readonly string[],
  author: string,
  { kind, createdAt, tags, content }: EventBody,
): Uint8Array {
  const body = { kind, createdAt, content, tags: tags.filter(([key = '']) => !keys.includes(key)) };
  const event = unsignedEvent({ protocol: 'anp2', publicKey: fromHex(author) }, body);
  return event.rules.computeId(event);
}

/** The author, and each other key whose `cosign` tag holds. */
export function signersOf(event: EventRecord): string[] {
  const signers = new Set([event.pubkey]);
  let id: Uint8Array | undefined;
  for (const [, key, signature] of event.tags.filter(([name]) => name === 'cosign').slice(0, MAX_COSIGNERS)) {
    if (!isHex(key, 32) || !isHex(signature, 64) || signers.has(key)) continue;
    id ??= idWithout(['cosign'], event.pubkey, event);
    if (verifyEd25519(fromHex(signature), id, fromHex(key))) signers.add(key);
  }
  return [...signers];
}
