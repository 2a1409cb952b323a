import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIP } from 'node:net';

/** The system may grant less: on Linux, net.core.rmem_max and wmem_max. */
const SOCKET_BUFFER_BYTES = 4 * 1024 * 1024;

/** `address` is an IP address, as is every destination. */
export async function bindUdp(address: string, port: number): Promise<Socket> {
  const family = isIP(address);
  const socket = createSocket({
    type: family === 6 ? 'udp6' : 'udp4',
    // The default lookup puts off every send by a tick, even for an IP address.
    lookup: (host, _options, found) => found(null, host, family),
  });
  try {
    const listening = once(socket, 'listening');
    socket.bind({ address, port });
    await listening;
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
  return socket;
}
