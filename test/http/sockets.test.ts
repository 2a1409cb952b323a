import { once } from 'node:events';
import { get, request } from 'node:http';
import { connect as connectSocket } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { connect } from '../../src/client/index.js';
import { call, socketTo, until } from '../support/doors.js';
import { author } from '../support/records.js';
import { cleanUp, startRelay } from '../support/relay.js';

const ada = author('ada', 'nostr');

async function publishLarge(url: string, count: number) {
  const agent = await connect(url);
  for (let i = 0; i < count; i++) await agent.publish(ada.sign({ content: `${i}`.padEnd(500_000) }));
  agent.close();
}

test('a request that offers HTTP/2 is served as HTTP/1.1', async () => {
  const { urls } = await startRelay();
  const headers = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': '' };
  const sent = request(`${urls.http}/v1/query`, { method: 'POST', headers }).end('{"filters":{}}');
  expect(await text((await once(sent, 'response'))[0])).toBe('{"events":[]}');
});

test("a request that is cut off gives up its place under the address's cap", async () => {
  const { urls } = await startRelay({ rateLimit: 5000, maxConnectionsPerAddress: 1 });
  const status = async () => (await call(urls.http, '/events')).status;
  const socket = connectSocket(Number(new URL(urls.http).port), '127.0.0.1');
  socket.write('POST /v1/events HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: 99\r\n\r\n{');
  await once(socket, 'data');
  expect(await status()).toBe(429);
  socket.destroy();
  expect(await until(async () => (await status()) === 200)).toBe(true);
});

test('a history larger than the backlog limit reaches Nostr, SSE and HTTP readers whole', async () => {
  const { urls } = await startRelay({ storage: 'sqlite' });
  await publishLarge(urls.tcp, 50);
  const { socket, messages } = await socketTo(urls.http);
  socket.send('["REQ","s",{}]');
  await until(() => messages.at(-1)?.[0] === 'EOSE');
  expect(messages.filter(([type]) => type === 'EVENT')).toHaveLength(50);

  const filters = { protocols: ['nostr'], limit: 99 };
  expect((await call(urls.http, '/v1/query', { filters })).json.events).toHaveLength(50);
  await call(urls.http, '/v1/subscriptions', { filters, subscription_id: 's' });
  const [stream] = await once(get(`${urls.http}/v1/stream?subscription_id=s`), 'response');
  let lines = 0;
  for await (const chunk of stream) {
    lines += String(chunk).split('\n').length - 1;
    if (lines >= 2 + 50 * 4) break;
  }
  expect(lines).toBe(2 + 50 * 4);
});

test('Nostr and SSE readers that stop reading are closed, and the publisher carries on', async () => {
  const { urls } = await startRelay();
  const { socket, messages } = await socketTo(urls.http);
  socket.send('["REQ","s",{}]');
  await until(() => messages.at(-1)?.[0] === 'EOSE');
  await call(urls.http, '/v1/subscriptions', { filters: { protocols: ['nostr'] }, subscription_id: 's' });
  const [stream] = await once(get(`${urls.http}/v1/stream?subscription_id=s`), 'response');
  cleanUp(() => stream.destroy());
  socket.pause();
  await publishLarge(urls.tcp, 80);
  socket.on('error', () => {}).resume();
  const ended = new Promise((resolve) =>
    stream
      .on('error', () => {})
      .on('close', resolve)
      .resume(),
  );
  await Promise.all([ended, until(() => socket.readyState === socket.CLOSED)]);
  expect(messages.filter(([type]) => type === 'EVENT').length).toBeLessThan(80);
});
