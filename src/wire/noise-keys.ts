import curve from 'noise-handshake/dh.js';

/** An X25519 key pair. */
export interface NoiseKeys {
  readonly publicKey: Uint8Array;
  readonly secretKey: Uint8Array;
}

export function noiseKeysFrom(secret: Uint8Array): NoiseKeys {
  if (secret.length !== 32) throw new RangeError(`a Noise secret key is 32 bytes, not ${secret.length}`);
  return curve.generateKeyPair(secret);
}
