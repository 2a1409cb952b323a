import { connect as connectSocket } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { connect, echo, host, roundTrip, serve, until, watch } from './support.js';

test('a client that has finished sending still gets its answer', async () => {
  const { port } = await serve('tcp', (channel) => {
    const seen = watch(channel, () => {
      channel.write(seen.bytes().reverse());
      channel.close();
    });
  });
  expect(await text(connectSocket(port, host).end('abc'))).toBe('cba');
});

test('a connection past the cap is dropped', async () => {
  const { port } = await serve('tcp', echo, { maxConnections: 1 });
  const first = await connect('tcp', port);
  const second = watch(await connect('tcp', port));
  await until(() => second.closes);
  expect(await roundTrip(first)).toBe(true);
});
