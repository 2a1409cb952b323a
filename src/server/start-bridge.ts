import { loadSecret } from '../files/secret-files.js';
import { hasBridged, startBridge } from '../network/bridge/bridge.js';
import { onOneNode } from '../network/cluster/lease.js';
import type { Relay } from '../relay/relay.js';
import type { Config } from './config.js';

/** Without the flag, a relay that once had it still withdraws its mirrors. Returns how to stop. */
export async function startBridging(relay: Relay, { bridge, data }: Config): Promise<() => unknown> {
  if (!bridge && !(await hasBridged(relay))) return () => {};
  const secret = loadSecret(data, 'bridge.key');
  // A node without the flag must not hold the lease of one that has it.
  return onOneNode(relay, bridge ? 'bridge' : 'withdrawals', () =>
    startBridge(relay, secret, bridge ? 'mirroring' : 'withdrawing'),
  );
}
