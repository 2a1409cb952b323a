// Noise_XX_25519_ChaChaPoly_BLAKE2b, carrying one stream of length-prefixed frames each way.
import Handshake from 'noise-handshake';
import CipherState from 'noise-handshake/cipher.js';
import { encodeUtf8 } from '../event/platform.js';
import { FrameReader, joinFrames } from './framing.js';
import { invalidMessage } from './messages.js';
import type { NoiseKeys } from './noise-keys.js';
import type { Tunnel } from './tunnel.js';

const PROLOGUE = encodeUtf8('aether/1');
/** A Noise message has at most 65,535 bytes, 16 of which are its tag. */
const MAX_PLAINTEXT_BYTES = 65_535 - 16;
/** The library writes only 32 bits of its counter, so past this it would use a nonce again. */
const MAX_NONCE = 2 ** 32 - 1;

function unspent(cipher: CipherState): CipherState {
  if (cipher.nonce > MAX_NONCE) throw invalidMessage('this Noise session has used all its nonces; connect again');
  return cipher;
}

/** One side of the handshake, and then the tunnel that it yields. */
export class NoiseXX implements Tunnel {
  readonly #handshake: Handshake;
  readonly #frames: FrameReader;
  #ciphers: { sending: CipherState; receiving: CipherState } | undefined;

  /** The relay passes its static keys. A client gets throwaway ones, since its events say who it is. */
  constructor(maxFrameBytes: number, relayKeys?: NoiseKeys) {
    this.#frames = new FrameReader(maxFrameBytes);
    this.#handshake = new Handshake('XX', relayKeys === undefined, relayKeys);
    this.#handshake.initialise(PROLOGUE);
  }

  get established(): boolean {
    return this.#ciphers !== undefined;
  }

  /** The other side's static key, once it has proved that it holds it. */
  get remoteKey(): Uint8Array | null {
    return this.#handshake.rs;
  }

  writeHandshake(): Uint8Array {
    return this.#step(() => this.#handshake.send());
  }

  readHandshake(message: Uint8Array): void {
    const payload = this.#step(() => this.#handshake.recv(message));
    if (payload.length > 0) throw invalidMessage('a Noise handshake message must have no payload');
  }

  seal(frames: readonly Uint8Array[]): Uint8Array[] {
    if (!this.#ciphers) throw invalidMessage('the Noise handshake is not finished');
    const stream = joinFrames(frames);
    const sealed: Uint8Array[] = [];
    for (let at = 0; at < stream.length; at += MAX_PLAINTEXT_BYTES) {
      sealed.push(unspent(this.#ciphers.sending).encrypt(stream.subarray(at, at + MAX_PLAINTEXT_BYTES)));
    }
    return sealed;
  }

  /** The first payload that the relay opens is the handshake's third message. */
  open(payload: Uint8Array, deliver: (frame: Uint8Array) => void): void {
    if (this.#ciphers) this.#frames.push(decrypt(unspent(this.#ciphers.receiving), payload), deliver);
    else this.readHandshake(payload);
  }

  /** Writing can fail too: a low-order key from the other side shows only when it is first used. */
  #step(run: () => Uint8Array): Uint8Array {
    let result: Uint8Array;
    try {
      result = run();
    } catch {
      throw invalidMessage('a Noise handshake message is broken');
    }
    // A CipherState without a key passes plaintext through, so none is made before both keys exist.
    const { tx, rx } = this.#handshake;
    if (tx && rx) this.#ciphers = { sending: new CipherState(tx), receiving: new CipherState(rx) };
    return result;
  }
}

function decrypt(cipher: CipherState, payload: Uint8Array): Uint8Array {
  try {
    return cipher.decrypt(payload);
  } catch {
    throw invalidMessage('a Noise message is broken, repeated or out of order');
  }
}
