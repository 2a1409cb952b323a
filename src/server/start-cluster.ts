import { backstageOf } from '../relay/backstage.js';
import type { Relay } from '../relay/relay.js';
import type { Config } from './config.js';
import { type Log, throttled } from './log.js';

/** Does nothing on a store that is not shared. Returns how to leave, which must be done after the relay closes. */
export async function startCluster(relay: Relay, { bus: urls }: Config, log: Log): Promise<() => Promise<void>> {
  if (!relay.isShared && urls.length > 0)
    throw new Error('bus needs a store that the nodes share: storage postgres://…');
  if (!relay.isShared) return async () => {};
  const { joinCluster } = await import('../network/cluster/node.js');
  if (urls.length === 0) return joinCluster(relay, undefined);
  const warn = throttled(log, 'warn');
  const bus = await (await import('../network/cluster/nats-bus.js')).connectNats(urls, backstageOf(relay).store.id, {
    changed: (connected) =>
      connected ? log.info({}, 'the bus is back') : log.warn({}, 'the bus is lost; stored events go by the log'),
    dropped: () => warn('bus', {}, 'the bus did not take a message; ephemeral events in it reach no other node'),
  });
  const leave = joinCluster(relay, bus);
  return () => leave().then(() => bus.close());
}
