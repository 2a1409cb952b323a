// Hands the console and the metrics what they show of the relay's other parts.
import { type StatusGateway, statusGateway } from '../../gateways/status/gateway.js';
import { Monitor } from '../../gateways/status/monitor.js';
import type { ClusterGauges, QuicProcess } from '../../gateways/status/sources.js';
import type { ManagedStore } from '../../storage/indexed/managed.js';
import type { Membrane } from '../access/membrane.js';
import { backstageOf } from '../relay/backstage.js';
import type { Relay } from '../relay/relay.js';
import type { Listener } from '../transport/channel.js';
import type { Config } from './config.js';
import type { Federation } from './start-federation.js';
import { storeMeter } from './store-meter.js';
import { VERSION } from './version.js';

export interface Watched {
  readonly relay: Relay;
  readonly config: Config;
  readonly membrane: Membrane;
  readonly federation: Federation | undefined;
  /** Absent where the program has brought a store of its own. */
  readonly builtIn: ManagedStore | undefined;
}

export interface Listening {
  readonly noiseKey: string;
  readonly urls: { readonly quic?: string; readonly tcp?: string };
  readonly quic: Listener | undefined;
}

export interface Watching {
  gateway(listening: Listening): StatusGateway;
  stop(): void;
}

const portOf = (url: string | undefined): number | null => (url ? Number(new URL(url).port) : null);

/** Not by its class, which a relay without that process need not load. */
function isChildProcess(listener: Listener | undefined): listener is Listener & QuicProcess {
  return listener !== undefined && 'restarts' in listener;
}

async function clusterGauges(relay: Relay): Promise<ClusterGauges> {
  const { busOf } = await import('../network/cluster/node.js');
  const latest = (await backstageOf(relay).store.shared?.latest()) ?? 0;
  return { behind: Math.max(0, latest - relay.head), isBusUp: busOf(relay)?.isConnected };
}

export function startStatus({ relay, config, membrane, federation, builtIn }: Watched): Watching {
  const { name, description, adminKey, publicUrl } = config;
  const operator = { owner: undefined, client: undefined };
  const monitor = new Monitor(relay, {
    store: storeMeter(config, builtIn),
    mirrors: () => federation?.gauges() ?? [],
    groups: async () => (await backstageOf(relay).groups.manage({ action: 'list' }, operator)).groups,
    cluster: relay.isShared ? () => clusterGauges(relay) : undefined,
  });
  return {
    gateway({ noiseKey, urls, quic }) {
      const ports = { quic_port: portOf(urls.quic), tcp_port: portOf(urls.tcp) };
      const identity = { name, description, version: VERSION, noise_key: noiseKey, ...ports };
      if (isChildProcess(quic)) monitor.quic = quic;
      return statusGateway(monitor, identity, { membrane, adminKey, publicUrl });
    },
    stop: () => monitor.stop(),
  };
}
