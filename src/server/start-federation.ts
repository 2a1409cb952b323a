import type { Membrane } from '../access/membrane.js';
import { onOneNode } from '../network/cluster/lease.js';
import type { Home } from '../network/federation/border.js';
import { PeerMirrors } from '../network/federation/mirrors.js';
import { readPeers } from '../network/federation/peers-file.js';
import { Resolver } from '../network/federation/resolver.js';
import type { MirrorGauges } from '../relay/stats.js';
import { oneAtATime } from '../relay/turn.js';
import type { Anp2 } from '../society/anp2.js';
import { type Log, throttled } from './log.js';

export interface Federation {
  /** Reads the file again. If it is broken, this rejects and nothing changes. */
  reload(): Promise<void>;
  gauges(): MirrorGauges[];
  /** Before the relay closes. */
  stop(): Promise<void>;
}

/** `path` is the file of peers. */
export async function startFederation(
  anp2: Anp2,
  membrane: Membrane,
  path: string,
  duplicates: boolean,
  log: Log,
): Promise<Federation> {
  const [{ relay, options }, warn] = [anp2, throttled(log, 'warn')];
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
  const mirrors = new PeerMirrors(home, (peer, direction, cause) => {
    if (cause === undefined) log.info({ peer, direction }, 'mirroring');
    else log.warn({ peer, direction, cause }, 'a mirror is interrupted, and will be tried again');
  });
  const inTurn = oneAtATime();
  let peers = readPeers(path);
  let resolver: Resolver | undefined;
  let [isOnThisNode, hasAnnounced] = [false, false];
  const apply = (): Promise<void> =>
    inTurn(async () => {
      const [anp2Peers, [url]] = [peers.filter(({ speaks }) => speaks === 'anp2'), options.publicUrl];
      if (anp2Peers.length > 0)
        resolver ??= new Resolver(home, anp2Peers, (peer, cause) => warn(peer, { peer, cause }, 'a lookup failed'));
      if (resolver) resolver.peers = anp2Peers;
      anp2.lookUp = anp2Peers.length > 0 ? (filter) => resolver?.resolve(filter) : undefined;
      const isToAnnounce = isOnThisNode && url !== undefined && anp2Peers.length > 0;
      if (isToAnnounce && !hasAnnounced) await anp2.announce(url);
      hasAnnounced = isToAnnounce;
      await mirrors.follow(isOnThisNode ? peers : []);
    });
  const runHere = (isWanted: boolean): Promise<void> => {
    isOnThisNode = isWanted;
    return apply();
  };
  await apply();
  const stop = await onOneNode(relay, 'federation', () => runHere(true).then(() => () => runHere(false)));
  const reload = async (): Promise<void> => {
    peers = readPeers(path);
    await apply();
  };
  return { reload, gauges: () => mirrors.gauges(peers), stop };
}
