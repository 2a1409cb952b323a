import { once } from 'node:events';
import { expect, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { cleanUp } from '../support/clean-up.js';
import { host, MAX_MESSAGE_BYTES, serve, until, watch } from './support.js';

async function plainClient(options = {}) {
  let seen = null;
  const { port } = await serve('ws', (channel) => {
    seen = watch(channel);
  });
  const socket = new WebSocket(`ws://${host}:${port}`, options);
  await once(socket, 'open');
  return { socket, seen };
}

function fakeIntervals() {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  cleanUp(() => vi.useRealTimers());
}

test('each write is one message, text or binary', async () => {
  const { socket, seen } = await plainClient();
  const messages = [];
  socket.on('message', (bytes, binary) => messages.push(`${bytes} ${binary}`));
  seen.channel.write(Buffer.from('a'), true);
  seen.channel.write(Buffer.from('b'));
  await until(() => messages.length === 2);
  expect(messages).toEqual(['a false', 'b true']);
});

test('an oversized message closes the channel and tells both sides why', async () => {
  const { socket, seen } = await plainClient();
  socket.send(Buffer.alloc(MAX_MESSAGE_BYTES + 1));
  expect((await once(socket, 'close'))[0]).toBe(1009);
  await until(() => seen.closes);
  expect(seen.error.message).toMatch(/payload size/);
});

test('a peer that answers pings stays', async () => {
  fakeIntervals();
  const { socket, seen } = await plainClient();
  for (let round = 0; round < 5; round++) {
    vi.advanceTimersByTime(30_000);
    await once(socket, 'ping');
    // The server's pong shows that it has read ours.
    socket.ping();
    await once(socket, 'pong');
  }
  expect(seen.closes).toBe(0);
});

test('a silent peer is dropped, but not while the channel is paused', async () => {
  fakeIntervals();
  const { seen } = await plainClient({ autoPong: false });
  seen.channel.pause();
  await vi.advanceTimersByTimeAsync(300_000);
  expect(seen.closes).toBe(0);
  seen.channel.resume();
  await vi.advanceTimersByTimeAsync(90_000);
  expect(seen.error.message).toMatch(/stopped answering/);
});
