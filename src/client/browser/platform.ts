// Bytes and cryptography without Node. It stands in for src/event/bytes/platform.ts, where each function is described.
import { chacha20poly1305 } from '@noble/ciphers/chacha.js';
import { hsalsa, xsalsa20poly1305 } from '@noble/ciphers/salsa.js';
import { u32 } from '@noble/ciphers/utils.js';
import { ed25519, x25519 } from '@noble/curves/ed25519.js';
import { schnorr } from '@noble/curves/secp256k1.js';
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import type { Ed25519Signer } from '../../event/bytes/platform.js';

export { blake3 } from '@noble/hashes/blake3.js';
export { sha256 } from '@noble/hashes/sha2.js';

const encoder = new TextEncoder();
const [decoder, strictDecoder] = [
  new TextDecoder('utf-8', { ignoreBOM: true }),
  new TextDecoder('utf-8', { fatal: true }),
];

function attempt<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

export function allocate(length: number): Uint8Array {
  return new Uint8Array(length);
}

export function toHex(bytes: Uint8Array, start = 0, end: number = bytes.length): string {
  return bytesToHex(bytes.subarray(start, end));
}

export function fromHex(hex: string): Uint8Array {
  return hexToBytes(hex);
}

export function toBase64(bytes: Uint8Array): string {
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''));
}

export function fromBase64(text: string): Uint8Array {
  return Uint8Array.from(attempt(() => atob(text)) ?? '', (char) => char.charCodeAt(0));
}

export function decodeUtf8(bytes: Uint8Array, start = 0, end: number = bytes.length): string {
  return decoder.decode(bytes.subarray(start, end));
}

export function encodeUtf8(text: string): Uint8Array {
  return encoder.encode(text);
}

export function writeUtf8(text: string, target: Uint8Array, at: number): number {
  return encoder.encodeInto(text, target.subarray(at)).written;
}

export function writeHex(source: Uint8Array, start: number, end: number, target: Uint8Array, at: number): void {
  writeUtf8(toHex(source, start, end), target, at);
}

export function decodeHex(source: Uint8Array, start: number, end: number, target: Uint8Array): boolean {
  const bytes = attempt(() => hexToBytes(decodeUtf8(source, start, end)));
  if (bytes) target.set(bytes);
  return bytes !== undefined;
}

export function isUtf8(bytes: Uint8Array): boolean {
  return attempt(() => strictDecoder.decode(bytes)) !== undefined;
}

export function sealChaChaPoly(
  ciphertext: Uint8Array,
  plaintext: Uint8Array,
  nonce: Uint8Array,
  key: Uint8Array,
): void {
  ciphertext.set(chacha20poly1305(key, nonce).encrypt(plaintext));
}

export function openChaChaPoly(
  plaintext: Uint8Array,
  ciphertext: Uint8Array,
  nonce: Uint8Array,
  key: Uint8Array,
): boolean {
  const opened = attempt(() => chacha20poly1305(key, nonce).decrypt(ciphertext));
  if (opened) plaintext.set(opened);
  return opened !== undefined;
}

/** NaCl's crypto_box: XSalsa20-Poly1305 under the HSalsa20 of the X25519 secret. */
function box(nonce: Uint8Array, publicKey: Uint8Array, seed: Uint8Array): ReturnType<typeof xsalsa20poly1305> {
  const shared = x25519.getSharedSecret(ed25519.utils.toMontgomerySecret(seed), ed25519.utils.toMontgomery(publicKey));
  const key = new Uint8Array(32);
  hsalsa(u32(encodeUtf8('expand 32-byte k')), u32(Uint8Array.from(shared)), new Uint32Array(4), u32(key));
  return xsalsa20poly1305(key, nonce);
}

export function sealBox(
  message: Uint8Array,
  nonce: Uint8Array,
  publicKey: Uint8Array,
  seed: Uint8Array,
): Uint8Array | undefined {
  return attempt(() => box(nonce, publicKey, seed).encrypt(message));
}

export function openBox(
  sealed: Uint8Array,
  nonce: Uint8Array,
  publicKey: Uint8Array,
  seed: Uint8Array,
): Uint8Array | undefined {
  return attempt(() => box(nonce, publicKey, seed).decrypt(sealed));
}

export function ed25519Signer(seed: Uint8Array): Ed25519Signer {
  return { publicKey: ed25519.getPublicKey(seed), sign: (message) => ed25519.sign(message, seed) };
}

export function verifyEd25519(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean {
  return attempt(() => ed25519.verify(signature, message, publicKey, { zip215: false })) ?? false;
}

export function schnorrPublicKey(secret: Uint8Array): Uint8Array {
  return schnorr.getPublicKey(secret);
}

export function signSchnorr(message: Uint8Array, secret: Uint8Array, auxiliary: Uint8Array): Uint8Array {
  return schnorr.sign(message, secret, auxiliary);
}

export function verifySchnorr(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean {
  return attempt(() => schnorr.verify(signature, message, publicKey)) ?? false;
}
