import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { isIP } from 'node:net';
import { MAX_WAITING_BYTES, SOCKET_BUFFER_BYTES, type UdpOptions, type UdpSocket } from './socket.js';

/** Node's own socket, which makes a system call for each datagram. */
export async function openPlainSocket({ role, place }: UdpOptions): Promise<UdpSocket> {
  const family = isIP(place.host);
  const socket = createSocket({
    type: family === 6 ? 'udp6' : 'udp4',
    // The default lookup puts off every send by a tick, even for an IP address.
    lookup: (host, _options, found) => found(null, host, family),
  });
  try {
    const opened = once(socket, role === 'server' ? 'listening' : 'connect');
    if (role === 'server') socket.bind({ address: place.host, port: place.port });
    else socket.connect(place.port, place.host);
    await opened;
  } catch (error) {
    socket.close();
    throw error;
  }
  try {
    socket.setRecvBufferSize(SOCKET_BUFFER_BYTES);
    socket.setSendBufferSize(SOCKET_BUFFER_BYTES);
  } catch {
    // Some systems refuse a size that Linux would clamp. Their default works, with more loss in bursts.
  }
  return {
    port: socket.address().port,
    offloads: false,
    listen(listener) {
      socket.on('message', (bytes, { address, port }) => listener.datagram(bytes, { host: address, port }));
      socket.on('error', (error: NodeJS.ErrnoException) => {
        if (error.code === 'ECONNREFUSED') listener.refused?.(error);
      });
    },
    send(datagrams, size, to) {
      try {
        if (socket.getSendQueueSize() >= MAX_WAITING_BYTES) return true;
        // A busy socket keeps what it is given.
        const copy = Buffer.from(datagrams);
        for (let at = 0; at < copy.length; at += size) {
          if (role === 'server') socket.send(copy.subarray(at, at + size), to.port, to.host);
          else socket.send(copy.subarray(at, at + size));
        }
      } catch {
        // The socket is closed, or the port is a forged 0.
      }
      return true;
    },
    close: () => new Promise((resolve) => socket.close(resolve)),
  };
}
