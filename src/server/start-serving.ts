// Everything of a relay that comes after its store is open.
import { existsSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { join } from 'node:path';
import { serveNative } from '../../gateways/native/session.js';
import type { ManagedStore } from '../../storage/indexed/managed.js';
import { toHex } from '../event/bytes/platform.js';
import { messageOf } from '../event/errors.js';
import type { JsonObject } from '../event/json/json.js';
import { loadSecret } from '../files/secret-files.js';
import { readSecret } from '../files/text-file.js';
import { Relay } from '../relay/relay.js';
import type { Store } from '../relay/store.js';
import { parseRetention } from '../relay/upkeep/retention.js';
import { lastingKindsIn, startSweeper } from '../relay/upkeep/sweeper.js';
import type { Channel, Listener } from '../transport/channel.js';
import { QuicUnavailableError } from '../transport/quic/binding.js';
import { listenTcp } from '../transport/tcp.js';
import { noiseKeysFrom } from '../wire/noise-keys.js';
import { limitsOf, powOf, privateKindsOf } from './config.js';
import { listenForControl } from './control.js';
import { addressRanges } from './forwarded.js';
import { createGateways } from './gateways.js';
import { listenHttp } from './http.js';
import { faultReporter, throttled } from './log.js';
import { listeningUrls } from './own-urls.js';
import type { Setup } from './relay-settings.js';
import { Reloads } from './reload.js';
import { loadCertificate, shareSecrets } from './secrets.js';
import { type RunningAccess, startAccess } from './start-access.js';
import { startCluster } from './start-cluster.js';
import type { Federation } from './start-federation.js';
import { startQuic } from './start-quic.js';
import { startSearch } from './start-search.js';
import { startStatus } from './start-status.js';

export interface RunningRelay {
  /** @internal The core, whose shape may change between releases. */
  readonly relay: Relay;
  /** `quic` is absent where its binding cannot load, and `tcp` unless it was asked for. */
  readonly urls: { readonly quic?: string; readonly tcp?: string; readonly ws: string; readonly http: string };
  /** The public Noise key that clients pin, in hex. */
  readonly noiseKey: string;
  /** Reads the files of rules, peers and the certificate again. For one that is bad, it logs why and keeps the old. */
  reload(): Promise<void>;
  /** Answers what was accepted, closes every connection, and lets go of the data folder. */
  close(): Promise<void>;
}

export type Cleanup = () => unknown;

/** Adds to `cleanups` how to undo each step, as it takes it. `builtIn` is the store, unless the program brought its own. */
export async function startServing(
  { config, store: ownStore, log, now }: Setup,
  builtIn: ManagedStore | undefined,
  cleanups: Cleanup[],
): Promise<Omit<RunningRelay, 'close'>> {
  const { host } = config;
  const store = ownStore ?? (builtIn as Store);
  // After the store, which makes room on a full disk.
  const certificate = await loadCertificate(config);
  await shareSecrets(store, config.data);
  const noiseKeys = noiseKeysFrom(config.noiseKey ? readSecret(config.noiseKey) : loadSecret(config.data, 'noise.key'));

  // The relay closes before these do, so that its last answers still have sockets to leave by.
  const doors: { close?(): unknown }[] = [];
  cleanups.push(() => Promise.all(doors.map((door) => door.close?.())));
  const relay = await Relay.start({
    store,
    limits: limitsOf(config),
    pow: powOf(config),
    privateKinds: privateKindsOf(config),
    now,
    report: faultReporter(log),
  });
  cleanups.push(await startSearch(store, config.search === 'on', log));
  const dropped = throttled(log, 'warn');
  relay.stats.watchers.push({
    closed({ door, address }, reason, cause) {
      if (reason === 'ended' || reason === 'shutting_down') log.debug({ door, address, reason }, 'connection ended');
      else dropped(reason, { door, address, reason, cause }, 'connection closed by the relay');
    },
  });
  let access: RunningAccess | undefined;
  cleanups.push(
    () => access?.close(),
    () => relay.close(),
  );
  access = await startAccess(relay, config, log, 'serving');
  cleanups.push(access.stop);
  const { anp2, membrane } = access;
  const reloads = new Reloads(log);
  if (config.policy !== undefined) reloads.add('rule file', access.reloadRules);
  const gateways = createGateways(relay, anp2, membrane, config);
  doors.push(...gateways, { close: await startCluster(relay, config, log) });
  cleanups.push(() => Promise.all(gateways.map((gateway) => gateway.handOver?.())));
  if (config.bridge || existsSync(join(config.data, 'bridge.key')))
    cleanups.push(await (await import('./start-bridge.js')).startBridging(relay, config));
  let federation: Federation | undefined;
  if (config.peers !== undefined) {
    const { startFederation } = await import('./start-federation.js');
    federation = await startFederation(anp2, membrane, config.peers, config.quicDuplicates === 'on', log);
    cleanups.push(federation.stop);
    reloads.add('list of peers', federation.reload);
  }
  const retention = parseRetention(config.retention);
  for (const kind of lastingKindsIn(relay, retention))
    log.warn(
      { kind },
      'retention keeps this kind, since what it restricts would come back; aether delete can remove it',
    );
  cleanups.push(startSweeper(relay, retention));
  // Before the listeners, so that it sees every connection.
  const watching = startStatus({ relay, config, membrane, federation, builtIn });
  cleanups.push(watching.stop);
  let describe = (): JsonObject => ({ starting: true });
  if (builtIn) cleanups.push(await listenForControl(config, relay, builtIn, access, () => describe()));

  const native = (channel: Channel): void =>
    serveNative(channel, relay, { noiseKeys, requireNoiseXX: config.requireNoiseXx });
  const listen = async (what: string, port: number, listening: Promise<Listener>): Promise<Listener> => {
    const listener = await listening.catch((error: NodeJS.ErrnoException) => {
      if (error instanceof QuicUnavailableError) throw error;
      const cause = error.code === 'EADDRINUSE' ? 'the port is in use' : messageOf(error);
      throw new Error(`cannot listen for ${what} on ${host} port ${port}: ${cause}`);
    });
    doors.push(listener);
    return listener;
  };
  const placeOf = ({ port }: Listener): string => `${isIPv6(host) ? `[${host}]` : host}:${port}`;

  const { limits } = relay;
  const urls: { quic?: string; tcp?: string } = {};
  let quic: Listener | undefined;
  if (config.quicPort !== 'off') {
    const port = config.quicPort;
    try {
      quic = await listen('QUIC', port, startQuic({ config, port, limits, certificate, log }, native));
      urls.quic = `quic://${placeOf(quic)}`;
    } catch (error) {
      if (!(error instanceof QuicUnavailableError)) throw error;
      log.warn({ cause: error.message }, 'running without QUIC');
    }
  }
  if (config.tcpPort !== 'off') {
    const options = { host, port: config.tcpPort, maxConnections: limits.maxConnections };
    urls.tcp = `tcp://${placeOf(await listen('TCP', options.port, listenTcp(options, native)))}`;
  }
  const noiseKey = toHex(noiseKeys.publicKey);
  const { port, tls } = config;
  const status = watching.gateway({ noiseKey, urls, quic });
  const allGateways = [{ sockets: { '/v1/ws': native } }, ...gateways, status];
  const options = {
    host,
    port,
    certificate: tls ? certificate : undefined,
    isProxy: addressRanges(config.trustedProxy),
    compression: config.compression,
  };
  // Last, so that /healthz answers only once every listener is up.
  const http = await listen('HTTP', port, listenHttp(options, relay, allGateways));
  await access.departures.answerTo(listeningUrls(config, http.port));
  const place = `${tls ? 's' : ''}://${placeOf(http)}`;
  const allUrls = { ...urls, ws: `ws${place}/v1/ws`, http: `http${place}` };
  describe = () => ({ pid: process.pid, urls: allUrls, ...status.read() });
  reloads.add('certificate', async () => {
    const renewed = await loadCertificate(config);
    // QUIC takes fewer kinds of key, so it is asked first.
    for (const listener of [quic, http]) await listener?.useCertificate?.(renewed);
  });
  cleanups.push(() => reloads.end());
  return { relay, urls: allUrls, noiseKey, reload: () => reloads.run() };
}
