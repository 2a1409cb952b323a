// Peers for callers that have no socket of their own to be held back by.
import type { HttpBindings } from '@hono/node-server';
import type { Context } from 'hono';
import { type Outlet, type Peer, SELF_PACED } from '../../src/relay/peer.js';
import type { Relay } from '../../src/relay/relay.js';
import type { HttpEnv } from './gateway.js';

/** A class, because an object literal with a getter is slow to make, and keeps its request until a full collection. */
class RequestOutlet implements Outlet {
  readonly buffered = 0;
  readonly drained = SELF_PACED.drained;
  readonly pause = SELF_PACED.pause;
  readonly resume = SELF_PACED.resume;
  readonly #since = performance.now();
  readonly #readBefore: number;

  constructor(private readonly exchange: HttpBindings) {
    this.#readBefore = exchange.incoming.socket.bytesRead;
  }

  get unfinished(): Outlet['unfinished'] {
    const { complete, socket } = this.exchange.incoming;
    return complete ? undefined : { bytes: socket.bytesRead - this.#readBefore, since: this.#since };
  }

  /** A request that is whole is left to be answered. */
  evict(): void {
    if (!this.exchange.incoming.complete) this.exchange.outgoing.destroy();
  }
}

export async function withRequestPeer<Result>(
  relay: Relay,
  door: string,
  { env }: Pick<Context<HttpEnv>, 'env'>,
  work: (peer: Peer) => Promise<Result>,
): Promise<Result> {
  const peer = relay.connect({ door, address: env.address }, new RequestOutlet(env));
  try {
    return await work(peer);
  } finally {
    peer.close();
  }
}
