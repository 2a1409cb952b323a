import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { vi } from 'vitest';
import { WebSocketServer } from 'ws';
import { createCertificate } from '../../src/transport/certificate.js';
import { connectQuic } from '../../src/transport/quic/client.js';
import { QuicSupervisor } from '../../src/transport/quic/isolated/supervisor.js';
import { listenQuic } from '../../src/transport/quic/server.js';
import { connectTcp, listenTcp } from '../../src/transport/tcp.js';
import { connectWebSocket, webSocketChannel } from '../../src/transport/websocket.js';
import { cleanUp } from '../support/clean-up.js';

export const host = '127.0.0.1';
export const certificate = await createCertificate();
export const MAX_MESSAGE_BYTES = 1024 * 1024;

export const until = (check) => vi.waitUntil(check, { timeout: 30_000, interval: 5 });

async function listenWebSocket(options, onChannel) {
  const server = createServer();
  const sockets = new WebSocketServer({ server, maxPayload: MAX_MESSAGE_BYTES });
  sockets.on('connection', (socket, { socket: raw }) => onChannel(webSocketChannel(socket, raw.remoteAddress, raw)));
  await once(server.listen(options.port, options.host), 'listening');
  return {
    port: server.address().port,
    close() {
      for (const socket of sockets.clients) socket.terminate();
      return new Promise((resolve) => server.close(resolve));
    },
  };
}

const transports = {
  quic: { listen: listenQuic, connect: connectQuic },
  'quic without offload': {
    listen: (options, onChannel) => listenQuic({ ...options, offload: false }, onChannel),
    connect: (options) => connectQuic({ ...options, offload: false }),
  },
  'quic from a child process': {
    listen: (options, onChannel) =>
      QuicSupervisor.listen(
        { ...options, resetSecret: randomBytes(32), smallDatagrams: true },
        { maxMemoryBytes: 2 ** 30, lost() {}, replaced() {} },
        onChannel,
      ),
    connect: connectQuic,
  },
  tcp: { listen: listenTcp, connect: connectTcp },
  ws: {
    listen: listenWebSocket,
    connect: ({ port, signal }) =>
      connectWebSocket({ url: `ws://${host}:${port}`, maxMessageBytes: MAX_MESSAGE_BYTES, signal }),
  },
};

export async function serve(transport, onChannel, options = {}) {
  const limits = { maxConnections: 100, maxConnectionsPerAddress: 0, handshakeTimeoutMs: 30_000 };
  const listener = await transports[transport].listen({ host, port: 0, certificate, ...limits, ...options }, onChannel);
  cleanUp(() => listener.close());
  return listener;
}

export async function connect(transport, port, options = {}) {
  const channel = await transports[transport].connect({ host, port, ...options });
  cleanUp(() => channel.destroy());
  return channel;
}

/** Listens to a channel and keeps what it reports. Unless told otherwise, closes when the peer ends. */
export function watch(channel, onEnd = () => channel.close()) {
  const chunks = [];
  const seen = { channel, chunks, length: 0, drains: 0, ends: 0, closes: 0, error: undefined };
  channel.listen({
    data(bytes) {
      chunks.push(Buffer.from(bytes));
      seen.length += bytes.length;
    },
    drain: () => seen.drains++,
    end() {
      seen.ends++;
      onEnd();
    },
    closed(error) {
      seen.closes++;
      seen.error = error;
    },
  });
  return Object.assign(seen, { bytes: () => Buffer.concat(chunks) });
}

export function echo(channel) {
  channel.listen({ data: (bytes) => channel.writeCopy(bytes), drain() {}, end: () => channel.close(), closed() {} });
}

export function writeAll(channel, bytes) {
  for (let at = 0; at < bytes.length; at += 50_000) channel.write(bytes.subarray(at, at + 50_000));
}

export async function roundTrip(channel, bytes = Buffer.from('hello')) {
  const seen = watch(channel);
  writeAll(channel, bytes);
  await until(() => seen.length >= bytes.length || seen.closes);
  if (seen.error) throw seen.error;
  return seen.bytes().equals(bytes);
}

/** Both ends of a channel, neither yet listened to. The client has sent "hi", without which QUIC opens no stream. */
export async function pair(transport) {
  let server = null;
  const listener = await serve(transport, (channel) => {
    server = channel;
  });
  const client = await connect(transport, listener.port);
  client.write(Buffer.from('hi'));
  await until(() => server);
  return { listener, client, server };
}

export async function udpSocket(port = 0) {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 1024 * 1024 });
  await once(socket.bind(port, host), 'listening');
  let open = true;
  socket.once('close', () => {
    open = false;
  });
  cleanUp(() => open && socket.close());
  return socket;
}

/** Stands between one client and a server. `pass(datagram, toServer, send)` decides what becomes of each datagram. */
export async function udpProxy(serverPort, pass) {
  const socket = await udpSocket();
  let clientPort = 0;
  socket.on('message', (datagram, { port }) => {
    const toServer = port !== serverPort;
    if (toServer) clientPort = port;
    pass(datagram, toServer, (bytes = datagram) => socket.send(bytes, toServer ? serverPort : clientPort, host));
  });
  return socket.address().port;
}
