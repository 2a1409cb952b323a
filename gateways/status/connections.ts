import type { Peer } from '../../src/relay/peer.js';
import type { Client } from '../../src/relay/policy.js';
import type { Relay } from '../../src/relay/relay.js';
import { Roster } from '../../src/relay/roster.js';

export interface Connection {
  readonly peer: Peer;
  /** A reading of `performance.now()`. */
  readonly since: number;
}

/** The clients that connect from now on, for as long as they stay. The relay's own parts are left out. */
export function watchConnections(relay: Relay): Roster<Connection> {
  const [open, leavings] = [new Roster<Connection>(), new WeakMap<Client, () => void>()];
  const connect = relay.connect.bind(relay);
  relay.connect = (who, outlet) => {
    const peer = connect(who, outlet);
    if (who.address !== undefined) leavings.set(peer.client, open.add({ peer, since: performance.now() }));
    return peer;
  };
  relay.stats.watchers.push({ closed: (client) => leavings.get(client)?.() });
  return open;
}
