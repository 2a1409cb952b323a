import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import { type AddressInfo, connect } from 'node:net';
import type { Duplex } from 'node:stream';
import { host, udpSocket } from '../transport/support.js';
import { cleanUp } from './clean-up.js';

export const portOf = (url: string) => Number(new URL(url).port);

/** A reverse proxy before a relay's HTTP port and a UDP path to its QUIC port, which a test can block or slow down. */
export async function frontOf(
  { urls, noiseKey }: { urls: { http: string; quic: string }; noiseKey: string },
  { prefix = '', delayMs = 0 } = {},
) {
  const [sockets, timers] = [new Set<Duplex>(), new Set<NodeJS.Timeout>()];
  const later = (step: () => unknown, ms = delayMs) => (ms ? timers.add(setTimeout(step, ms)) : step());
  const server = createServer(({ url }, response) => {
    front.statusRequests++;
    if (url !== `${prefix}/v1/status`) response.writeHead(404).end();
    else later(() => front.answerStatus(response), 2 * delayMs);
  });
  server.on('connection', (socket) => sockets.add(socket));
  server.on('upgrade', ({ url, headers }, near) => {
    front.upgrades++;
    if (!front.passesWebSocket || url !== `${prefix}/v1/ws`) return void near.end('HTTP/1.1 403 Forbidden\r\n\r\n');
    const far = connect(portOf(urls.http), host).setNoDelay();
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    far.write(`GET /v1/ws HTTP/1.1\r\n${lines.join('')}\r\n`);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on('error', () => {}).on('data', (bytes) => later(() => to.write(bytes)));
      from.on('end', () => later(() => to.end())).on('close', () => later(() => to.destroy()));
    }
  });
  await once(server.listen(0, host), 'listening');
  const front = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}${prefix}`,
    status: { noise_key: noiseKey, quic_port: 0 },
    answerStatus: (response: ServerResponse): unknown => response.end(JSON.stringify(front.status)),
    passesUdp: true,
    /** How much more the relay can send before UDP is dropped. */
    udpBytesLeft: Infinity,
    passesWebSocket: true,
    statusRequests: 0,
    upgrades: 0,
    datagrams: 0,
  };
  const udp = await udpSocket();
  front.status.quic_port = udp.address().port;
  /** By the client's port: a connection that is still closing must not get the next one's answers. */
  const paths = new Map<number, Socket>();
  const pass = (send: () => void) => front.passesUdp && front.udpBytesLeft > 0 && later(send);
  const pathFor = (port: number) =>
    createSocket({ type: 'udp4', recvBufferSize: 1024 * 1024 }).on('message', (answer) => {
      front.udpBytesLeft -= answer.length;
      pass(() => udp.send(answer, port, host));
    });
  udp.on('message', (datagram, { port }) => {
    const path = paths.get(port) ?? pathFor(port);
    paths.set(port, path);
    front.datagrams++;
    pass(() => path.send(datagram, portOf(urls.quic), host));
  });
  cleanUp(() => {
    front.passesUdp = false;
    udp.removeAllListeners('message');
    for (const path of paths.values()) path.close();
    for (const timer of timers) clearTimeout(timer);
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return front;
}
