// Bytes and cryptography on Node.
import { isUtf8 as isUtf8Buffer } from 'node:buffer';
import { hash as hashOnce } from 'node:crypto';
import blake3Wasm from 'blake3-wasm';
import sodium from 'sodium-native';
import { asBuffer } from './buffer.js';

export { schnorrPublicKey, signSchnorr, verifySchnorr } from './schnorr.js';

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

export function isUtf8(bytes: Uint8Array): boolean {
  return isUtf8Buffer(bytes);
}

export function blake3(bytes: Uint8Array): Uint8Array {
  return blake3Wasm.hash(bytes) as Uint8Array;
}

export function sha256(bytes: Uint8Array): Uint8Array {
  return hashOnce('sha256', bytes, 'buffer');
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
