// Bytes and cryptography on Node. Bundlers put src/client/browser/platform.ts in its place, as package.json tells them.
import { isUtf8 as isUtf8Buffer } from 'node:buffer';
import { hash as hashOnce } from 'node:crypto';
import { createRequire } from 'node:module';
import { asBuffer } from './buffer.js';

export { schnorrPublicKey, signSchnorr, verifySchnorr } from '../nostr/schnorr.js';

// To `import` a CommonJS package, each thread would first compile a parser and scan the package's source with it.
const require = createRequire(import.meta.url);
const sodium: typeof import('sodium-native') = require('sodium-native');
const blake3Wasm: typeof import('blake3-wasm') = require('blake3-wasm');

/** Uninitialised memory: the caller writes every byte. */
export function allocate(length: number): Uint8Array {
  return Buffer.allocUnsafe(length);
}

export function toHex(bytes: Uint8Array, start = 0, end: number = bytes.length): string {
  return asBuffer(bytes).toString('hex', start, end);
}

/** Does not validate: check untrusted text with `isHex` first. */
export function fromHex(hex: string): Uint8Array {
  return Buffer.from(hex, 'hex');
}

export function toBase64(bytes: Uint8Array): string {
  return asBuffer(bytes).toString('base64');
}

export function fromBase64(text: string): Uint8Array {
  return Buffer.from(text, 'base64');
}

/** Keeps a leading byte-order mark, which is part of what was signed. */
export function decodeUtf8(bytes: Uint8Array, start = 0, end: number = bytes.length): string {
  return asBuffer(bytes).toString('utf8', start, end);
}

export function encodeUtf8(text: string): Uint8Array {
  return Buffer.from(text);
}

/** `target` must have room for three bytes a character. Returns how many it took. */
export function writeUtf8(text: string, target: Uint8Array, at: number): number {
  return asBuffer(target).write(text, at);
}

/** A string of more than 128 KiB gets pages of its own from the system, which costs more than filling them. */
const HEX_PIECE = 8192;

export function writeHex(source: Uint8Array, start: number, end: number, target: Uint8Array, at: number): void {
  for (let from = start; from < end; from += HEX_PIECE) {
    asBuffer(target).write(toHex(source, from, Math.min(from + HEX_PIECE, end)), at + 2 * (from - start), 'latin1');
  }
}

/** Reads hex digits of either case into the start of `target`. Returns whether that is what they all were. */
export function decodeHex(source: Uint8Array, start: number, end: number, target: Uint8Array): boolean {
  for (let from = start; from < end; from += HEX_PIECE) {
    const digits = asBuffer(source).toString('latin1', from, Math.min(from + HEX_PIECE, end));
    if (2 * asBuffer(target).write(digits, (from - start) / 2, 'hex') !== digits.length) return false;
  }
  return true;
}

export function isUtf8(bytes: Uint8Array): boolean {
  return isUtf8Buffer(bytes);
}

export function blake3(bytes: Uint8Array): Uint8Array {
  return blake3Wasm.hash(bytes) as Uint8Array;
}

export function sha256(bytes: Uint8Array): Uint8Array {
  // A digest that comes as a buffer of its own takes three times as long.
  return Buffer.from(hashOnce('sha256', bytes, 'binary'), 'binary');
}

/** The package's types leave these two out. */
const aead = sodium as unknown as Record<
  `crypto_aead_chacha20poly1305_ietf_${'en' | 'de'}crypt`,
  (...parts: (Uint8Array | null)[]) => number
>;

/** ChaCha20-Poly1305 as RFC 8439 has it, with no associated data. */
export function sealChaChaPoly(
  ciphertext: Uint8Array,
  plaintext: Uint8Array,
  nonce: Uint8Array,
  key: Uint8Array,
): void {
  aead.crypto_aead_chacha20poly1305_ietf_encrypt(ciphertext, plaintext, null, null, nonce, key);
}

/** Returns whether the ciphertext is authentic. */
export function openChaChaPoly(
  plaintext: Uint8Array,
  ciphertext: Uint8Array,
  nonce: Uint8Array,
  key: Uint8Array,
): boolean {
  try {
    aead.crypto_aead_chacha20poly1305_ietf_decrypt(plaintext, null, ciphertext, null, nonce, key);
    return true;
  } catch {
    return false;
  }
}

/** ANP2 §4.4.1: the X25519 keys are derived for each message, and never kept. Throws for a key off the curve. */
function boxKeys(publicKey: Uint8Array, seed: Uint8Array): [Buffer, Buffer] {
  const [theirs, ours, expanded] = [
    Buffer.alloc(32),
    Buffer.alloc(32),
    Buffer.alloc(sodium.crypto_sign_SECRETKEYBYTES),
  ];
  sodium.crypto_sign_seed_keypair(theirs, expanded, asBuffer(seed));
  sodium.crypto_sign_ed25519_sk_to_curve25519(ours, expanded);
  sodium.crypto_sign_ed25519_pk_to_curve25519(theirs, asBuffer(publicKey));
  return [theirs, ours];
}

/** NaCl's crypto_box from one Ed25519 identity to another. Undefined if the public key is not one. */
export function sealBox(
  message: Uint8Array,
  nonce: Uint8Array,
  publicKey: Uint8Array,
  seed: Uint8Array,
): Uint8Array | undefined {
  try {
    const sealed = Buffer.alloc(message.length + sodium.crypto_box_MACBYTES);
    sodium.crypto_box_easy(sealed, asBuffer(message), asBuffer(nonce), ...boxKeys(publicKey, seed));
    return sealed;
  } catch {
    return undefined;
  }
}

export function openBox(
  sealed: Uint8Array,
  nonce: Uint8Array,
  publicKey: Uint8Array,
  seed: Uint8Array,
): Uint8Array | undefined {
  try {
    const message = Buffer.alloc(sealed.length - sodium.crypto_box_MACBYTES);
    return sodium.crypto_box_open_easy(message, asBuffer(sealed), asBuffer(nonce), ...boxKeys(publicKey, seed))
      ? message
      : undefined;
  } catch {
    return undefined;
  }
}

export interface Ed25519Signer {
  readonly publicKey: Uint8Array;
  sign(message: Uint8Array): Uint8Array;
}

export function ed25519Signer(seed: Uint8Array): Ed25519Signer {
  const publicKey = Buffer.alloc(sodium.crypto_sign_PUBLICKEYBYTES);
  const expanded = Buffer.alloc(sodium.crypto_sign_SECRETKEYBYTES);
  sodium.crypto_sign_seed_keypair(publicKey, expanded, asBuffer(seed));
  return {
    publicKey,
    sign(message: Uint8Array): Uint8Array {
      const signature = Buffer.allocUnsafe(sodium.crypto_sign_BYTES);
      sodium.crypto_sign_detached(signature, message as Buffer, expanded);
      return signature;
    },
  };
}

export function verifyEd25519(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean {
  return sodium.crypto_sign_verify_detached(signature as Buffer, message as Buffer, publicKey as Buffer);
}
