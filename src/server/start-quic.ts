import { lookup } from 'node:dns/promises';
import { loadSecret } from '../files/secret-files.js';
import type { Limits } from '../relay/limits.js';
import type { Certificate } from '../transport/certificate.js';
import type { Channel, Listener } from '../transport/channel.js';
import { isLoopback } from '../transport/quic/config.js';
import type { Config } from './config.js';
import type { Log } from './log.js';

export interface QuicSetting {
  readonly config: Config;
  readonly port: number;
  readonly limits: Limits;
  readonly certificate: Certificate;
  readonly log: Log;
}

/** Listens for QUIC, from a child process wherever strangers may reach the port. */
export async function startQuic(
  { config, port, limits, certificate, log }: QuicSetting,
  onChannel: (channel: Channel) => void,
): Promise<Listener> {
  const { maxConnections, maxConnectionsPerAddress, handshakeTimeoutMs } = limits;
  const { address: host } = await lookup(config.host);
  const options = {
    host,
    port,
    certificate,
    maxConnections,
    maxConnectionsPerAddress,
    handshakeTimeoutMs,
    resetSecret: loadSecret(config.data, 'reset.key'),
    smallDatagrams: config.smallDatagrams,
    duplicates: config.quicDuplicates === 'on',
    offload: config.quicOffload === 'on',
  };
  if (config.quicIsolation === 'off' || (config.quicIsolation === 'auto' && isLoopback(host))) {
    const { listenQuic } = await import('../transport/quic/server.js');
    const listener = await listenQuic(options, onChannel);
    log[isLoopback(host) ? 'debug' : 'warn']({ offload: listener.offloads }, "QUIC runs in the relay's own process");
    return listener;
  }
  const { QuicSupervisor } = await import('../transport/quic/isolated/supervisor.js');
  const supervisor = await QuicSupervisor.listen(
    options,
    {
      maxMemoryBytes: config.quicMemoryMb * 2 ** 20,
      lost: (loss) => log.error(loss, 'the QUIC process was lost'),
      replaced: (pid) => log.info({ pid }, 'the QUIC process was replaced'),
    },
    onChannel,
  );
  log.info({ pid: supervisor.pid, offload: supervisor.offloads }, 'QUIC runs in a child process');
  return supervisor;
}
