// The relay's side of the key exchange that came before Noise XX. It encrypts, but authenticates nobody.
import { hkdfSync } from 'node:crypto';
import curve from 'noise-handshake/dh.js';
import { concat, readUint64, writeUint64 } from '../event/bytes/bytes.js';
import { allocate, openChaChaPoly, sealChaChaPoly } from '../event/bytes/platform.js';
import { forEachFrame } from '../transport/framing.js';
import { invalidMessage } from './messages.js';
import type { Tunnel } from './tunnel.js';

const KEY_BYTES = 32;
const COUNTER_BYTES = 8;
const TAG_BYTES = 16;
const NONCE_PADDING = new Uint8Array(4);
/** Both directions share one key, so clients count below this and the relay from it: no nonce is used twice. */
const FIRST_RELAY_COUNTER = 2n ** 52n;

function nonceOf(payload: Uint8Array): Uint8Array {
  return concat([NONCE_PADDING, payload.subarray(0, COUNTER_BYTES)]);
}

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

  seal(stream: Uint8Array, send: (payload: Uint8Array) => void): void {
    forEachFrame(stream, (frame) => {
      const payload = allocate(COUNTER_BYTES + frame.length + TAG_BYTES);
      writeUint64(payload, 0, this.#nextSent++);
      sealChaChaPoly(payload.subarray(COUNTER_BYTES), frame, nonceOf(payload), this.#key);
      send(payload);
    });
  }

  open(payload: Uint8Array, deliver: (frame: Uint8Array) => void): void {
    if (payload.length < COUNTER_BYTES + TAG_BYTES) throw invalidMessage('a Noise message is too short');
    const counter = readUint64(payload, 0);
    if (counter <= this.#lastReceived || counter >= FIRST_RELAY_COUNTER) {
      throw invalidMessage('a Noise counter must rise, and stay below 2^52');
    }
    const frame = allocate(payload.length - COUNTER_BYTES - TAG_BYTES);
    if (!openChaChaPoly(frame, payload.subarray(COUNTER_BYTES), nonceOf(payload), this.#key)) {
      throw invalidMessage('a Noise message is broken');
    }
    this.#lastReceived = counter;
    deliver(frame);
  }
}
