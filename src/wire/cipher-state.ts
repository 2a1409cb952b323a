import { allocate, openChaChaPoly, sealChaChaPoly } from '../event/bytes/platform.js';
import { invalidMessage } from './messages.js';

const TAG_BYTES = 16;
const MAX_MESSAGE_BYTES = 65_535;
export const MAX_PLAINTEXT_BYTES: number = MAX_MESSAGE_BYTES - TAG_BYTES;
const COUNTER_AT = 4;

const [sealed, opened] = [allocate(MAX_MESSAGE_BYTES), allocate(MAX_PLAINTEXT_BYTES)];
const nonce = new Uint8Array(12);
const nonceView = new DataView(nonce.buffer);

/**
 * One direction of a Noise session (§5.1 and §12.3 of the specification). The handshake library has one too, but its
 * counter wraps at 32 bits and it makes three buffers for every message. A result lasts until the next of its kind.
 */
export class CipherState {
  constructor(
    private readonly key: Uint8Array,
    private counter = 0,
  ) {}

  encrypt(plaintext: Uint8Array): Uint8Array {
    const ciphertext = sealed.subarray(0, plaintext.length + TAG_BYTES);
    sealChaChaPoly(ciphertext, plaintext, this.#nextNonce(), this.key);
    return ciphertext;
  }

  decrypt(ciphertext: Uint8Array): Uint8Array {
    const fits = ciphertext.length >= TAG_BYTES && ciphertext.length <= MAX_MESSAGE_BYTES;
    const plaintext = opened.subarray(0, ciphertext.length - TAG_BYTES);
    if (fits && openChaChaPoly(plaintext, ciphertext, this.#nextNonce(), this.key)) return plaintext;
    throw invalidMessage('a Noise message is broken, repeated or out of order');
  }

  #nextNonce(): Uint8Array {
    if (!Number.isSafeInteger(this.counter)) throw invalidMessage('this Noise session has used all its nonces');
    nonceView.setUint32(COUNTER_AT, this.counter % 2 ** 32, true);
    nonceView.setUint32(COUNTER_AT + 4, this.counter / 2 ** 32, true);
    this.counter++;
    return nonce;
  }
}
