import { createRequire } from 'node:module';
import { asBuffer } from '../bytes/buffer.js';

/** BIP-340 over a 32-byte message. */
export interface SchnorrLibrary {
  readonly name: 'bcrypto' | 'tiny-secp256k1';
  publicKey(secret: Uint8Array): Uint8Array;
  sign(message: Uint8Array, secret: Uint8Array, auxiliary: Uint8Array): Uint8Array;
  verify(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean;
}

interface BcryptoSchnorr {
  publicKeyCreate(secret: Buffer): Buffer;
  sign(message: Buffer, secret: Buffer, auxiliary: Buffer): Buffer;
  verify(message: Buffer, signature: Buffer, publicKey: Buffer): boolean;
}

const require = createRequire(import.meta.url);

export function loadBcrypto(): SchnorrLibrary {
  const schnorr: BcryptoSchnorr = require('bcrypto/lib/native/schnorr');
  return {
    name: 'bcrypto',
    publicKey: (secret) => schnorr.publicKeyCreate(asBuffer(secret)),
    sign: (message, secret, auxiliary) => schnorr.sign(asBuffer(message), asBuffer(secret), asBuffer(auxiliary)),
    verify: (signature, message, key) => schnorr.verify(asBuffer(message), asBuffer(signature), asBuffer(key)),
  };
}

export function loadTinySecp256k1(): SchnorrLibrary {
  const secp: typeof import('tiny-secp256k1') = require('tiny-secp256k1');
  return {
    name: 'tiny-secp256k1',
    publicKey: (secret) => secp.xOnlyPointFromScalar(secret),
    sign: (message, secret, auxiliary) => secp.signSchnorr(message, secret, auxiliary),
    verify(signature, message, key) {
      try {
        return secp.verifySchnorr(message, key, signature);
      } catch {
        // It throws for a key off the curve or a signature out of range, where BIP-340 just fails.
        return false;
      }
    },
  };
}

let loaded: SchnorrLibrary | undefined;

/** Loaded on first use, so that programs which never meet a Nostr event do not pay for it. */
export function schnorrLibrary(): SchnorrLibrary {
  if (loaded) return loaded;
  try {
    loaded = loadBcrypto();
  } catch {
    loaded = loadTinySecp256k1();
  }
  return loaded;
}

export function schnorrPublicKey(secret: Uint8Array): Uint8Array {
  return schnorrLibrary().publicKey(secret);
}

export function signSchnorr(message: Uint8Array, secret: Uint8Array, auxiliary: Uint8Array): Uint8Array {
  return schnorrLibrary().sign(message, secret, auxiliary);
}

export function verifySchnorr(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean {
  return schnorrLibrary().verify(signature, message, publicKey);
}
