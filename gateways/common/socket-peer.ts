import type { RelayError } from '../../src/event/errors.js';
import type { Outlet, Peer } from '../../src/relay/peer.js';
import type { Relay } from '../../src/relay/relay.js';
import type { Channel } from '../../src/transport/channel.js';
import { DrainWaiters } from '../../src/transport/drain.js';

export interface SocketDoor {
  readonly name: string;
  /** Returns the handler of the client's messages. What that throws goes to `notify`, in its turn. */
  open(peer: Peer): (message: Uint8Array) => void;
  closed?(): void;
  /** Tells the client of an error that belongs to no request. */
  notify(error: RelayError): void;
}

/** A class, because an object literal with getters is slow to read, and this is read for every event. */
class SocketOutlet implements Outlet {
  readonly waiters = new DrainWaiters();

  constructor(
    private readonly channel: Channel,
    private readonly door: SocketDoor,
  ) {}

  get buffered(): number {
    return this.channel.buffered;
  }

  get unfinished(): Channel['unfinished'] {
    return this.channel.unfinished;
  }

  drained(): Promise<void> {
    return this.waiters.wait();
  }

  pause(): void {
    this.channel.pause();
  }

  resume(): void {
    this.channel.resume();
  }

  evict(error: RelayError): void {
    this.door.notify(error);
    this.channel.close();
    this.waiters.wake();
  }
}

/** Joins a WebSocket to the relay until either side closes. */
export function serveSocket(relay: Relay, channel: Channel, door: SocketDoor): void {
  const outlet = new SocketOutlet(channel, door);
  const { waiters } = outlet;
  let peer: Peer;
  try {
    peer = relay.connect({ door: door.name, address: channel.address }, outlet);
  } catch (error) {
    outlet.evict(relay.refusalFor(error));
    return;
  }
  const receive = door.open(peer);
  channel.listen({
    data(message) {
      try {
        receive(message);
      } catch (error) {
        peer.inOrder(() => door.notify(relay.refusalFor(error)));
      }
    },
    drain: waiters.wake,
    end: () => peer.inOrder(() => channel.close()),
    closed() {
      peer.close();
      door.closed?.();
      waiters.wake();
    },
  });
}
