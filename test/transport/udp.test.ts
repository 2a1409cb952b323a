import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { openUdp } from '../../src/transport/udp/open.js';
import { cleanUp } from '../support/clean-up.js';
import { until } from './support.js';

const canOffload = process.platform === 'linux' && process.arch === 'x64';

async function open(role, host, port, offload) {
  const socket = await openUdp({ role, place: { host, port } }, offload);
  cleanUp(() => socket.close());
  const heard = [];
  socket.listen({ datagram: (bytes, from) => heard.push({ bytes: Buffer.from(bytes), from }) });
  return { socket, heard };
}

describe.each([
  [true, true],
  [true, false],
  [false, true],
])('with offload %s at the server and %s at the client', (atServer, atClient) => {
  test('a batch arrives as its datagrams, both ways', async () => {
    const server = await open('server', '127.0.0.1', 0, atServer);
    const client = await open('client', '127.0.0.1', server.socket.port, atClient);
    expect([server.socket.offloads, client.socket.offloads]).toEqual([atServer && canOffload, atClient && canOffload]);
    const batch = randomBytes(20 * 1350 + 7);
    const expected = Array.from({ length: 21 }, (_, i) => Buffer.from(batch.subarray(i * 1350, (i + 1) * 1350)));
    client.socket.send(batch, 1350, { host: '127.0.0.1', port: server.socket.port });
    await until(() => server.heard.length === 21);
    expect(server.heard[0].from).toMatchObject({ host: '127.0.0.1', port: client.socket.port });
    server.socket.send(batch, 1350, server.heard[0].from);
    batch.fill(0);
    await until(() => client.heard.length === 21);
    for (const { heard } of [server, client]) expect(heard.map(({ bytes }) => bytes)).toEqual(expected);
  });
});
