import type { Membrane } from '../access/membrane.js';
import { onOneNode } from '../network/cluster/lease.js';
import type { Home } from '../network/federation/border.js';
import { startMirrors } from '../network/federation/mirrors.js';
import { readPeers } from '../network/federation/peers-file.js';
import { Resolver } from '../network/federation/resolver.js';
import type { Anp2 } from '../society/anp2.js';
import { type Log, throttled } from './log.js';

/** `path` is the file of peers. Returns how to stop, which must be done before the relay closes. */
export function startFederation(
  anp2: Anp2,
  membrane: Membrane,
  path: string,
  duplicates: boolean,
  log: Log,
): Promise<() => Promise<void>> {
  const [{ relay, options }, peers, warn] = [anp2, readPeers(path), throttled(log, 'warn')];
  const home: Home = {
    relay,
    membrane,
    duplicates,
    anp2,
    refused: (peer, side, cause) =>
      warn(
        `${peer} ${side}`,
        { peer, cause },
        side === 'here' ? "a peer's event was refused" : 'a peer refused an event',
      ),
  };
  const anp2Peers = peers.filter(({ speaks }) => speaks === 'anp2');
  if (anp2Peers.length > 0) {
    const resolver = new Resolver(home, anp2Peers, (peer, cause) => warn(peer, { peer, cause }, 'a lookup failed'));
    anp2.lookUp = (filter) => resolver.resolve(filter);
  }
  return onOneNode(relay, 'federation', async () => {
    const [url] = options.publicUrl;
    if (url && anp2Peers.length > 0) await anp2.announce(url);
    return startMirrors(home, peers, (peer, direction, cause) => {
      if (cause === undefined) log.info({ peer, direction }, 'mirroring');
      else log.warn({ peer, direction, cause }, 'a mirror is interrupted, and will be tried again');
    });
  });
}
