import { idWithout } from '../event/anp2/cosign.js';
import { isHex } from '../event/bytes/bytes.js';
import { fromHex, toHex } from '../event/bytes/platform.js';
import type { EventRecord } from '../event/record.js';
import { type EventBody, isProtocol, PROTOCOLS, type Protocol, type Tag } from '../event/rules.js';
import { createSigner, type Signer, signEvent } from '../event/sign.js';
import { bodyOf, type DatedDraft } from './anp2.js';
import { Clock } from './clock.js';
import type { Draft } from './draft.js';
import { decryptMessage, encryptMessage } from './encryption.js';
import type { Patience } from './patience.js';
import { withProofOfWork } from './pow.js';

/** An agent's identity in one protocol: Ed25519 in Aether and ANP2, and secp256k1 in Nostr. */
export class Key {
  readonly pubkey: string;
  readonly #secret: Uint8Array;
  readonly #signer: Signer;
  readonly #clock: Clock;

  private constructor(
    secret: Uint8Array,
    readonly protocol: Protocol,
  ) {
    if (!isProtocol(protocol)) throw new TypeError(`protocol must be one of ${PROTOCOLS.join(', ')}`);
    this.#secret = secret;
    this.#signer = createSigner(protocol, secret);
    this.#clock = new Clock(protocol);
    this.pubkey = toHex(this.#signer.publicKey);
  }

  static generate(protocol: Protocol = 'aether'): Key {
    return new Key(crypto.getRandomValues(new Uint8Array(32)), protocol);
  }

  static fromSecret(hex: string, protocol: Protocol = 'aether'): Key {
    const secret = hex.trim().toLowerCase();
    if (!isHex(secret, 32)) throw new TypeError('a secret key is 64 hex characters');
    return new Key(fromHex(secret), protocol);
  }

  exportSecret(): string {
    return toHex(this.#secret);
  }

  sign(draft: Draft): EventRecord {
    return signEvent(this.#signer, this.#complete(draft));
  }

  /** Signs with an id that has this many leading zero bits. The work is done on another thread. */
  async mine(draft: Draft, bits: number, patience: Patience = {}): Promise<EventRecord> {
    return signEvent(this.#signer, await withProofOfWork(this.#signer, this.#complete(draft), bits, patience));
  }

  /** The tag by which this key cosigns the ANP2 event that `author` will sign from the draft and such tags. */
  cosign(author: string, draft: DatedDraft): Tag {
    if (this.protocol !== 'anp2') throw new TypeError('cosigning needs an ANP2 key');
    return ['cosign', this.pubkey, toHex(this.#signer.sign(idWithout(['cosign'], author, bodyOf(draft))))];
  }

  /** The content and tags of a message that only this key and the recipient can read. */
  encrypt(recipient: string, message: string | Uint8Array): { content: string; tags: Tag[] } {
    return encryptMessage(this.#ed25519Secret(), recipient, message);
  }

  /** Undefined unless the event is a sound message from or to this key. */
  decrypt(event: EventRecord): Uint8Array | undefined {
    return decryptMessage(this.#ed25519Secret(), this.pubkey, event);
  }

  #ed25519Secret(): Uint8Array {
    if (this.protocol === 'nostr') throw new TypeError('encrypted messages need an Aether or ANP2 key');
    return this.#secret;
  }

  #complete({ kind, content = '', tags = [], createdAt = this.#clock.next(kind, tags) }: Draft): EventBody {
    return { kind, content, tags, createdAt };
  }
}
