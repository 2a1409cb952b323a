import { once } from 'node:events';
import { expect, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { connect } from '../../src/client/index.js';
import { plain, socketTo, until } from '../support/doors.js';
import { cleanUp, startRelay } from '../support/relay.js';
import { ada, note } from './support.js';

async function dial(http: string, options: object = {}) {
  const [socket, messages] = [new WebSocket(http.replace('http', 'ws'), options), [] as any[]];
  socket.on('message', (text) => messages.push(JSON.parse(String(text)))).on('error', () => {});
  cleanUp(() => socket.terminate());
  const [[{ socket: raw }]] = await Promise.all([once(socket, 'upgrade'), once(socket, 'open')]);
  const send = (...message: unknown[]) => socket.send(JSON.stringify(message));
  return { socket, raw, send, messages, hear: (type: string) => until(() => messages.find(([each]) => each === type)) };
}

test('every WebSocket of a relay that stops is closed with 1001', async () => {
  const { urls, close } = await startRelay();
  const clients = await Promise.all([urls.http, urls.ws, `${urls.http}/subscribe`].map((url) => socketTo(url)));
  const codes = Promise.all(clients.map(async ({ socket }) => (await once(socket, 'close'))[0]));
  await close();
  expect(await codes).toEqual([1001, 1001, 1001]);
});

test('a reader that gets on slowly stays connected, and one that has stopped is dropped', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  cleanUp(() => vi.useRealTimers());
  const { urls, relay } = await startRelay();
  await relay.commit(Array.from({ length: 8 }, (_, i) => note(ada, { content: String(i).repeat(70_000) })));
  // It takes in everything, but answers each ping only when a slow reader would have come to it.
  const { socket, send, hear } = await dial(urls.http, { autoPong: false });
  let pings = 0;
  socket.on('ping', () => pings++);
  send('REQ', 's', {});
  await hear('EOSE');
  const connections = () => relay.gauges().connections.get('nostr') ?? 0;
  const pause = () => new Promise((resolve) => setTimeout(resolve, 50));
  for (let left = pings; left > 0; left--) {
    socket.pong();
    await pause();
    vi.advanceTimersByTime(30_000);
  }
  await pause();
  expect([pings > 12, connections()]).toEqual([true, 1]);
  vi.advanceTimersByTime(90_000);
  await once(socket, 'close');
});

test.each([
  [true, true, true],
  [true, { serverMaxWindowBits: 10 }, true],
  [true, { serverMaxWindowBits: 8 }, false],
  [true, false, false],
  [false, true, false],
])(
  'with compression %s and an offer of %j, deflating is %s and nothing is changed',
  async (compression, offer, isDeflated) => {
    const { urls } = await startRelay({ compression });
    const { raw, send, messages, hear } = await dial(urls.http, { perMessageDeflate: offer });
    const events = ['short', 'ebb and flow 🌊 '.repeat(8000)].map((content) => plain(note(ada, { content })));
    for (const event of events) send('EVENT', event);
    for (const id of ['a', 'é'.repeat(256)]) send('REQ', id, {});
    await hear('EOSE');
    await until(() => messages.filter(([type]) => type === 'EOSE').length === 2);
    const received = messages.flatMap(([type, , event]) => (type === 'EVENT' ? event : []));
    expect(received).toEqual(expect.arrayContaining(events));
    expect([received.length, raw.bytesRead < 30_000]).toEqual([4, isDeflated]);
    const native = await connect(urls.ws);
    cleanUp(() => native.close());
    expect(await native.query({ protocols: ['nostr'] })).toHaveLength(2);
  },
);

test('the limit on a message, and the one on all that connections hold, count what is inflated', async () => {
  const { urls, relay } = await startRelay({ compression: true, maxBufferMb: 32 });
  const { socket } = await dial(urls.http);
  socket.send(' '.repeat(relay.limits.maxMessageBytes + 1));
  expect((await once(socket, 'close'))[0]).toBe(1009);
  const hoarders = await Promise.all(Array.from({ length: 10 }, () => dial(urls.http)));
  for (const { socket } of hoarders) socket.send(' '.repeat(4_000_000), { fin: false });
  await until(() => hoarders.some(({ messages }) => messages.some(([type]) => type === 'NOTICE')));
});
