import { isHex } from '../event/bytes.js';
import { fromHex, toHex } from '../event/platform.js';
import type { EventRecord } from '../event/record.js';
import type { Tag } from '../event/rules.js';
import { createSigner, type Signer, signEvent } from '../event/sign.js';
import { NS_PER_MS } from '../event/time.js';

export interface Draft {
  readonly kind: number;
  readonly content?: string | Uint8Array;
  readonly tags?: readonly Tag[];
  /** Nanoseconds. By default now, and later than the last time that this key chose. */
  readonly createdAt?: bigint;
}

/** An agent's Ed25519 identity. */
export class Key {
  readonly pubkey: string;
  readonly #secret: Uint8Array;
  readonly #signer: Signer;
  #lastTime = 0n;

  private constructor(secret: Uint8Array) {
    this.#secret = secret;
    this.#signer = createSigner('aether', secret);
    this.pubkey = toHex(this.#signer.publicKey);
  }

  static generate(): Key {
    return new Key(crypto.getRandomValues(new Uint8Array(32)));
  }

  static fromSecret(hex: string): Key {
    const secret = hex.trim().toLowerCase();
    if (!isHex(secret, 32)) throw new TypeError('a secret key is 64 hex characters');
    return new Key(fromHex(secret));
  }

  exportSecret(): string {
    return toHex(this.#secret);
  }

  sign({ kind, content = '', tags = [], createdAt = this.#nextTime() }: Draft): EventRecord {
    return signEvent(this.#signer, { kind, content, tags, createdAt });
  }

  #nextTime(): bigint {
    const now = BigInt(Date.now()) * NS_PER_MS;
    this.#lastTime = now > this.#lastTime ? now : this.#lastTime + 1n;
    return this.#lastTime;
  }
}
