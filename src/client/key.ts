import { shareClass } from '../event/across-copies.js';
import { idWithout } from '../event/anp2/cosign.js';
import { toHex } from '../event/bytes/platform.js';
import type { EventRecord } from '../event/record.js';
import { type EventBody, PROTOCOLS, type Protocol, type Tag } from '../event/rules.js';
import { createSigner, type Signer, signEvent } from '../event/sign.js';
import { secretOfTyped } from '../files/typed-secrets.js';
import { bodyOf, type LooseDatedDraft } from './anp2.js';
import { Clock } from './clock.js';
import { type LooseDraft, readDraft } from './draft.js';
import { decryptMessage, encryptMessage } from './encryption.js';
import { type Content, readContent } from './input/content.js';
import { type SignedEvent, signedEvent } from './input/events.js';
import { ed25519Key } from './input/keys.js';
import { optionReader } from './input/options.js';
import { oneOf, wrong } from './input/values.js';
import { type Deadline, PATIENCE, type Patience } from './patience.js';
import { withProofOfWork } from './pow.js';

const readProtocol = oneOf(PROTOCOLS);
const readMineOptions = optionReader<Deadline>('key.mine', PATIENCE);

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
    if (!(secret instanceof Uint8Array) || !protocol)
      throw new TypeError('a Key comes from Key.generate() or Key.fromSecret(secret)');
    this.#secret = secret;
    this.#signer = createSigner(protocol, secret);
    this.#clock = new Clock(protocol);
    this.pubkey = toHex(this.#signer.publicKey);
  }

  static generate(protocol: Protocol = 'aether'): Key {
    return new Key(crypto.getRandomValues(new Uint8Array(32)), readProtocol(protocol, 'protocol'));
  }

  /** From hex, an nsec, what `aether keygen` prints, or 32 bytes. The protocol is the secret's own, or else Aether. */
  static fromSecret(secret: string | Uint8Array, protocol?: Protocol): Key {
    if (typeof secret !== 'string' && !(secret instanceof Uint8Array)) throw wrong('a secret key', 'text', secret);
    const wanted = protocol === undefined ? undefined : readProtocol(protocol, 'protocol');
    const read = secretOfTyped(secret, wanted);
    return new Key(read.bytes, read.protocol ?? 'aether');
  }

  exportSecret(): string {
    return toHex(this.#secret);
  }

  sign(draft: LooseDraft): EventRecord {
    return signEvent(this.#signer, this.#complete(draft));
  }

  /** Signs with an id that has this many leading zero bits. The work is done on another thread. */
  async mine(draft: LooseDraft, bits: number, options?: Patience): Promise<EventRecord> {
    const patience = readMineOptions(options);
    return signEvent(this.#signer, await withProofOfWork(this.#signer, this.#complete(draft), bits, patience));
  }

  /** The tag by which this key cosigns the ANP2 event that `author` will sign from the draft and such tags. */
  cosign(author: string, draft: LooseDatedDraft): Tag {
    if (this.protocol !== 'anp2') throw new TypeError('cosigning needs an ANP2 key');
    const id = idWithout(['cosign'], ed25519Key(author, 'author'), bodyOf(draft));
    return ['cosign', this.pubkey, toHex(this.#signer.sign(id))];
  }

  /** The content and tags of a message that only this key and the recipient can read. */
  encrypt(recipient: string, message: Content): { content: string; tags: Tag[] } {
    return encryptMessage(
      this.#ed25519Secret(),
      ed25519Key(recipient, 'the recipient'),
      readContent(message, 'the message'),
    );
  }

  /** Undefined unless the event is a sound message from or to this key. */
  decrypt(event: SignedEvent): Uint8Array | undefined {
    return decryptMessage(this.#ed25519Secret(), this.pubkey, signedEvent(event));
  }

  #ed25519Secret(): Uint8Array {
    if (this.protocol === 'nostr') throw new TypeError('encrypted messages need an Aether or ANP2 key');
    return this.#secret;
  }

  #complete(draft: LooseDraft): EventBody {
    const { kind, content = '', tags = [], createdAt = this.#clock.next(kind, tags) } = readDraft(draft, this.protocol);
    return { kind, content, tags, createdAt };
  }
}
shareClass(Key, 'Key');
