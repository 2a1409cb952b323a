import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { whileOpening } from './abort.js';
import { BaseChannel, settleChannels } from './base-channel.js';
import type { Channel, Listener } from './channel.js';

const SOCKET_OPTIONS = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 };
const BACKLOG = 4096;

export interface TcpListenOptions {
  readonly host: string;
  readonly port: number;
  readonly maxConnections: number;
}

export interface TcpConnectOptions {
  readonly host: string;
  readonly port: number;
  readonly signal?: AbortSignal | undefined;
}

class TcpChannel extends BaseChannel {
  constructor(private readonly socket: Socket) {
    super('tcp', socket.remoteAddress ?? '');
    socket.pause();
    socket.on('data', (bytes) => this.deliver(bytes));
    socket.on('end', () => this.receivedEnd());
    socket.on('error', (error) => this.finish(error));
    socket.on('close', () => this.finish());
  }

  get buffered(): number {
    return this.socket.writableLength;
  }

  protected send(bytes: Uint8Array): void {
    this.socket.write(bytes, this.#written);
  }

  protected updateFlow(): void {
    if (this.reading) this.socket.resume();
    else this.socket.pause();
  }

  protected sendEnd(): void {
    this.socket.end();
  }

  /** A reset, so that the peer does not take this for a half-close. libuv refuses one while an end is under way. */
  protected abort(): void {
    if (this.socket.writableEnded || this.socket.destroyed) this.socket.destroy();
    else this.socket.resetAndDestroy();
  }

  /** The socket's own `drain` follows only a write that passed its high-water mark. */
  readonly #written = (error?: Error | null): void => {
    if (!error && this.buffered === 0) this.drained();
  };
}

export async function listenTcp(options: TcpListenOptions, onChannel: (channel: Channel) => void): Promise<Listener> {
  const channels = new Set<TcpChannel>();
  const server = createServer(SOCKET_OPTIONS, (socket) => {
    const channel = new TcpChannel(socket);
    channels.add(channel);
    void channel.finished.then(() => channels.delete(channel));
    onChannel(channel);
  });
  server.maxConnections = options.maxConnections;
  await once(server.listen({ host: options.host, port: options.port, backlog: BACKLOG }), 'listening');
  // A failed accept, as when descriptors run out, loses that one connection.
  server.on('error', () => {});
  return {
    port: (server.address() as AddressInfo).port,
    async close(): Promise<void> {
      await Promise.all([new Promise((resolve) => server.close(resolve)), settleChannels(channels)]);
    },
  };
}

export async function connectTcp({ host, port, signal }: TcpConnectOptions): Promise<Channel> {
  const socket = connect({ host, port, ...SOCKET_OPTIONS });
  await whileOpening(once(socket, 'connect'), signal, () => socket.destroy());
  return new TcpChannel(socket);
}
