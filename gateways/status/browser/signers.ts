// Signs requests as NIP-98 has it, with the relay's own code for events. It is loaded when somebody signs in.
import { encodeUtf8, sha256, toBase64, toHex } from '../../../src/event/bytes/platform.js';
import { createSigner, signEvent } from '../../../src/event/sign.js';
import { REQUEST_KIND } from '../../../src/event/signed-request.js';
import { secondsToNs } from '../../../src/event/time.js';
import { secretOfTyped } from '../../../src/files/typed-secrets.js';

/** Gives the `Authorization` header for a POST. */
export type Signer = (url: string, body: string, seconds: number) => Promise<string>;

/** NIP-07. */
interface Extension {
  signEvent(draft: { kind: number; created_at: number; tags: string[][]; content: string }): Promise<unknown>;
}

const tagsFor = (url: string, body: string): [string, string][] => [
  ['u', url],
  ['method', 'POST'],
  ['payload', toHex(sha256(encodeUtf8(body)))],
];

/** Bare hex does not say whose key it is, and so gives one of each. */
export function signersOfSecret(text: string): Signer[] {
  const { bytes, protocol } = secretOfTyped(text);
  const protocols = protocol ? ([protocol === 'nostr' ? protocol : 'aether'] as const) : (['aether', 'nostr'] as const);
  return protocols.map((name) => async (url, body, seconds) => {
    const draft = { kind: REQUEST_KIND, createdAt: secondsToNs(seconds), tags: tagsFor(url, body), content: '' };
    return `${name} ${toBase64(signEvent(createSigner(name, bytes), draft).json)}`;
  });
}

export function signersOfExtension(): Signer[] {
  const { nostr } = window as { nostr?: Extension };
  if (!nostr) throw new Error('this browser has no Nostr extension (NIP-07), or it is off for this address');
  return [
    async (url, body, seconds) => {
      const event = await nostr.signEvent({
        kind: REQUEST_KIND,
        created_at: seconds,
        tags: tagsFor(url, body),
        content: '',
      });
      if (!event) throw new Error('the extension did not sign');
      return `nostr ${toBase64(encodeUtf8(JSON.stringify(event)))}`;
    },
  ];
}
