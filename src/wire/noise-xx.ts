// Noise_XX_25519_ChaChaPoly_BLAKE2b, carrying one stream of length-prefixed frames each way.
import Handshake from 'noise-handshake';
import { encodeUtf8, toHex } from '../event/bytes/platform.js';
import type { Unfinished } from '../transport/channel.js';
import { FrameReader } from '../transport/framing.js';
import { CipherState, MAX_PLAINTEXT_BYTES } from './cipher-state.js';
import { invalidMessage } from './messages.js';
import type { NoiseKeys } from './noise-keys.js';
import type { Tunnel } from './tunnel.js';

const PROLOGUE = encodeUtf8('aether/1');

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

  get unfinished(): Unfinished | undefined {
    return this.#frames.unfinished;
  }

  /** The other side's static key, once it has proved that it holds it. */
  get remoteKey(): Uint8Array | null {
    return this.#handshake.rs;
  }

  /** In hex. Both sides have the same one, and no other session has. */
  get handshakeHash(): string | undefined {
    return this.#handshake.hash ? toHex(this.#handshake.hash) : undefined;
  }

  writeHandshake(): Uint8Array {
    return this.#step(() => this.#handshake.send());
  }

  /** The library keeps parts of the message, so it gets a copy. */
  readHandshake(message: Uint8Array): void {
    const payload = this.#step(() => this.#handshake.recv(Uint8Array.from(message)));
    if (payload.length > 0) throw invalidMessage('a Noise handshake message must have no payload');
  }

  seal(stream: Uint8Array, send: (payload: Uint8Array) => void): void {
    if (!this.#ciphers) throw invalidMessage('the Noise handshake is not finished');
    for (let at = 0; at < stream.length; at += MAX_PLAINTEXT_BYTES) {
      send(this.#ciphers.sending.encrypt(stream.subarray(at, at + MAX_PLAINTEXT_BYTES)));
    }
  }

  /** The first payload that the relay opens is the handshake's third message. */
  open(payload: Uint8Array, deliver: (frame: Uint8Array) => void): void {
    if (this.#ciphers) this.#frames.push(this.#ciphers.receiving.decrypt(payload), deliver);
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
    const { tx, rx } = this.#handshake;
    if (tx && rx) this.#ciphers = { sending: new CipherState(tx), receiving: new CipherState(rx) };
    return result;
  }
}
