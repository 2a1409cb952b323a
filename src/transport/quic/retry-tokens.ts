import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import type { Place } from '../udp/socket.js';

const LIFETIME_MS = 10_000;
const MAC_BYTES = 32;
const EXPIRY_BYTES = 6;

/**
 * Tokens that prove a client receives at its address, with nothing stored (RFC 9000, section 8.1.2).
 * A token is a MAC, an expiry time and the connection id that the client first chose.
 */
export class RetryTokens {
  readonly #key = randomBytes(32);

  mint(peer: Place, originalId: Uint8Array, retryId: Uint8Array): Buffer {
    const body = Buffer.concat([Buffer.alloc(EXPIRY_BYTES), originalId]);
    body.writeUIntBE(Date.now() + LIFETIME_MS, 0, EXPIRY_BYTES);
    return Buffer.concat([this.#mac(peer, retryId, body), body]);
  }

  /** The original connection id, if the token is fresh and was minted for this peer and `retryId`. */
  redeem(token: Uint8Array, peer: Place, retryId: Uint8Array): Uint8Array | undefined {
    if (token.length < MAC_BYTES + EXPIRY_BYTES) return undefined;
    const body = Buffer.from(token.subarray(MAC_BYTES));
    if (!timingSafeEqual(token.subarray(0, MAC_BYTES), this.#mac(peer, retryId, body))) return undefined;
    return body.readUIntBE(0, EXPIRY_BYTES) < Date.now() ? undefined : body.subarray(EXPIRY_BYTES);
  }

  #mac(peer: Place, retryId: Uint8Array, body: Uint8Array): Buffer {
    const context = `${peer.host} ${peer.port} ${retryId.length} `;
    return createHmac('sha256', this.#key).update(context).update(retryId).update(body).digest();
  }
}
