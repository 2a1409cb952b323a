// Tells a client that its connection is gone, as after a restart, so that it need not wait to time out (RFC 9000, 10.3).
import { createHmac, randomBytes } from 'node:crypto';
import { CONNECTION_ID_BYTES } from './config.js';

const TOKEN_BYTES = 16;
/** Long enough to pass for a packet with a connection id of the greatest length. */
const USUAL_BYTES = 43;
const SHORTEST_BYTES = 1 + CONNECTION_ID_BYTES + TOKEN_BYTES;
const MAX_PER_SECOND = 1000;

export class StatelessResets {
  #second = 0;
  #sent = 0;

  /** `secret` must be the same after a restart, and no other relay's. */
  constructor(private readonly secret: Uint8Array) {}

  tokenFor(connectionId: Uint8Array): bigint {
    return BigInt(`0x${this.#token(connectionId).toString('hex')}`);
  }

  /** The answer to a short-header datagram of no known connection. It is shorter, so two relays cannot trade them forever. */
  answer(datagram: Uint8Array): Buffer | undefined {
    const second = Math.floor(performance.now() / 1000);
    [this.#second, this.#sent] = [second, second === this.#second ? this.#sent + 1 : 1];
    if (datagram.length <= SHORTEST_BYTES || this.#sent > MAX_PER_SECOND) return undefined;
    return this.resetOf(datagram.subarray(1, 1 + CONNECTION_ID_BYTES), Math.min(datagram.length - 1, USUAL_BYTES));
  }

  resetOf(connectionId: Uint8Array, length: number = USUAL_BYTES): Buffer {
    const reset = randomBytes(length);
    reset[0] = 0x40 | ((reset[0] as number) & 0x3f);
    reset.set(this.#token(connectionId), reset.length - TOKEN_BYTES);
    return reset;
  }

  #token(connectionId: Uint8Array): Buffer {
    return createHmac('sha256', this.secret)
      .update('stateless reset')
      .update(connectionId)
      .digest()
      .subarray(0, TOKEN_BYTES);
  }
}
