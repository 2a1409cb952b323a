// The relay's side of the key exchange that came before Noise XX. It encrypts, but authenticates nobody.
import { createCipheriv, createDecipheriv, hkdfSync } from 'node:crypto';
import curve from 'noise-handshake/dh.js';
import { concat, readUint64, writeUint64 } from '../event/bytes.js';
import { invalidMessage } from './messages.js';
import type { Tunnel } from './tunnel.js';

const CIPHER = 'chacha20-poly1305';
const KEY_BYTES = 32;
const COUNTER_BYTES = 8;
const TAG_BYTES = 16;
const NONCE_PADDING = new Uint8Array(4);
/** Both directions share one key, so clients count below this and the relay from it: no nonce is used twice. */
const FIRST_RELAY_COUNTER = 2n ** 52n;

export class OlderExchange implements Tunnel {
  readonly established = true;
  /** The relay's fresh key, for WELCOME. */
  readonly publicKey: Uint8Array;
  readonly #key: Uint8Array;
  #nextSent = FIRST_RELAY_COUNTER;
  #lastReceived = -1n;

  constructor(clientKey: Uint8Array) {
    const keys = curve.generateKeyPair();
    let shared: Uint8Array;
    try {
      shared = curve.dh(clientKey, keys);
    } catch {
      throw invalidMessage('the Noise pubkey is not a usable X25519 key');
    }
    this.publicKey = keys.publicKey;
    this.#key = new Uint8Array(hkdfSync('sha256', shared, '', 'aether-noise', KEY_BYTES));
  }

  seal(frames: readonly Uint8Array[]): Uint8Array[] {
    return frames.map((frame) => {
      const counter = new Uint8Array(COUNTER_BYTES);
      writeUint64(counter, 0, this.#nextSent++);
      const cipher = createCipheriv(CIPHER, this.#key, concat([NONCE_PADDING, counter]), { authTagLength: TAG_BYTES });
      return concat([counter, cipher.update(frame), cipher.final(), cipher.getAuthTag()]);
    });
  }

  open(payload: Uint8Array, deliver: (frame: Uint8Array) => void): void {
    if (payload.length < COUNTER_BYTES + TAG_BYTES) throw invalidMessage('a Noise message is too short');
    const counter = readUint64(payload, 0);
    if (counter <= this.#lastReceived || counter >= FIRST_RELAY_COUNTER) {
      throw invalidMessage('a Noise counter must rise, and stay below 2^52');
    }
    const nonce = concat([NONCE_PADDING, payload.subarray(0, COUNTER_BYTES)]);
    const decipher = createDecipheriv(CIPHER, this.#key, nonce, { authTagLength: TAG_BYTES });
    decipher.setAuthTag(payload.subarray(-TAG_BYTES));
    const frame = decipher.update(payload.subarray(COUNTER_BYTES, -TAG_BYTES));
    try {
      decipher.final();
    } catch {
      throw invalidMessage('a Noise message is broken');
    }
    this.#lastReceived = counter;
    deliver(frame);
  }
}
