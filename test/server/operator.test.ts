import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { connect, Key } from '../../src/client/index.js';
import { Difficulty } from '../../src/relay/publishing/difficulty.js';
import { parseConfig } from '../../src/server/config.js';
import { addressRanges, clientAddress } from '../../src/server/forwarded.js';
import { call, plain, socketTo, until } from '../support/doors.js';
import { author, forge } from '../support/records.js';
import { cleanUp, startRelay, tempFolder } from '../support/relay.js';
import { serve } from './process.js';

test('metrics count events by protocol and outcome, time them, and name why connections closed', async () => {
  const { urls } = await startRelay({ rateLimit: 1000, maxConnectionsPerAddress: 2 });
  const client = await connect(urls.quic);
  cleanUp(() => client.close());
  await client.subscribe({ kinds: [20_000] });
  const [ada, note] = [author('ada'), author('ada', 'nostr').sign()];
  const beats = Array.from({ length: 400 }, () => ada.sign({ kind: 20_000 }));
  await Promise.allSettled([note, note, forge(ada.sign()), ...beats].map((event) => client.publish(event)));
  await client.query({});
  await call(urls.http, '/v1/events', '{"kind":"<b>"}');
  const second = await connect(urls.tcp);
  await expect(connect(urls.tcp)).rejects.toThrow('this address has its 2 connections');
  second.close();
  const lines = await until(async () => {
    const text = String((await call(urls.http, '/metrics')).bytes);
    return text.includes('door="tcp",reason="ended"') && text.split('\n');
  });
  expect(lines).toEqual(
    expect.arrayContaining([
      'aether_events_total{protocol="nostr",outcome="stored"} 1',
      'aether_events_total{protocol="nostr",outcome="duplicate"} 1',
      'aether_events_total{protocol="aether",outcome="forwarded"} 400',
      'aether_events_total{protocol="aether",outcome="validation_failed"} 1',
      'aether_refusals_total{code="invalid_event"} 1',
      'aether_deliveries_total 400',
      'aether_connections{door="quic"} 1',
      'aether_subscriptions 1',
      'aether_queue_events{queue="commit"} 0',
      'aether_closes_total{door="tcp",reason="too_many_connections"} 1',
      'aether_query_seconds_count 1',
      expect.stringMatching(/^aether_publish_seconds_count [1-9]/),
      expect.stringMatching(/^aether_commit_seconds_count [1-9]/),
    ]),
  );
});

test("logs are JSON lines, in which a client's text is only a value", async () => {
  const { printed, stop, stderr } = await serve('--data', tempFolder(), '--storage', 'memory');
  const { socket } = await socketTo(printed.ws);
  socket.send('{"type":"hello","noise":{"pattern":"\\n{\\"level\\":\\"error\\"}"}}');
  await once(socket, 'close');
  await stop('SIGTERM');
  expect(
    stderr()
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toMatchObject([
    { level: 'info', msg: 'started', quic: printed.quic, storage: 'memory' },
    { level: 'warn', door: 'ws', address: '127.0.0.1', reason: 'invalid_message' },
    { level: 'info', msg: 'stopped' },
  ]);
});

test('with tls, the HTTP port serves its WebSockets under the certificate, and nothing in the clear', async () => {
  const { urls, data } = await startRelay({ tls: true });
  expect([urls.http, urls.ws]).toEqual([expect.stringMatching(/^https:/), expect.stringMatching(/^wss:/)]);
  const trusting = { ca: readFileSync(join(data, 'tls-cert.pem')), checkServerIdentity: () => undefined as any };
  const socket = new WebSocket(urls.ws, trusting);
  await once(socket, 'open');
  socket.send(JSON.stringify({ type: 'publish', event: plain(author('ada').sign()) }));
  expect(JSON.parse(String((await once(socket, 'message'))[0])).status).toBe('stored');
  socket.terminate();
  await expect(connect(urls.ws)).rejects.toThrow('self-signed certificate');
  await expect(fetch(urls.http.replace('https', 'http'))).rejects.toThrow();
});

test.each([
  [[], 429],
  [['127.0.0.0/8'], 200],
])('with trusted proxies %j, a second client behind one is answered %i', async (trustedProxy, status) => {
  const { urls } = await startRelay({ trustedProxy, rateLimit: 100, maxConnectionsPerAddress: 1 });
  const from = (address: string) => ({ headers: { 'X-Forwarded-For': address } });
  const socket = new WebSocket(urls.ws, from('192.0.2.1'));
  cleanUp(() => socket.terminate());
  await once(socket, 'open');
  const ask = async (address: string) => (await call(urls.http, '/v1/query', { filters: {} }, from(address))).status;
  expect([await ask('192.0.2.1'), await ask('192.0.2.2')]).toEqual([429, status]);
});

test.each([
  ['10.0.0.1', '192.0.2.9, 192.0.2.1, 10.0.0.2', '192.0.2.1'],
  ['::ffff:10.0.0.1', '192.0.2.1:5000', '192.0.2.1'],
  ['::1', '[2001:db8::1]:5000', '2001:db8::1'],
  ['10.0.0.1', '192.0.2.1, unknown', '10.0.0.1'],
  ['10.0.0.1', undefined, '10.0.0.1'],
  ['192.0.2.7', '10.0.0.5', '192.0.2.7'],
])('from %s, the header %j means %s', (remoteAddress, header, expected) => {
  const request: any = { socket: { remoteAddress }, headers: { 'x-forwarded-for': header } };
  expect(clientAddress(request, addressRanges(['10.0.0.0/8', '::1']))).toBe(expected);
});

test.each([
  [{ trustedProxy: '10.0.0.0/33' }, 'trusted-proxy has "10.0.0.0/33"'],
  [{ powKinds: '1,x' }, 'pow-kinds must be a whole number'],
  [{ pow: 8, powMax: 4 }, 'pow-max must not be below pow'],
  [{ logLevel: 'loud' }, 'log-level must be one of'],
])('%j is refused by name', (settings, message) => {
  expect(() => parseConfig(settings)).toThrow(message);
});

test('difficulty rises by a bit for each busy second, up to its limit, and falls back slowly', () => {
  let now = 0;
  const difficulty = new Difficulty({ bits: 4, maxBits: 6, eventsPerSecond: 10, kinds: [1] }, () => now);
  const after = (seconds: number, events: number, kind = 1) => {
    for (let i = 0; i < events; i++) difficulty.count(kind);
    now += seconds * 1000;
    return difficulty.bitsFor(1);
  };
  expect([
    after(1, 99, 7),
    after(1, 11),
    after(1, 11),
    after(1, 11),
    after(1, 6),
    after(9, 0),
    after(1, 0),
    after(99, 0),
  ]).toEqual([4, 5, 6, 6, 6, 6, 5, 4]);
  expect(difficulty.bitsFor(7)).toBe(0);
});

test('under load the relay asks for more, and says how much', async () => {
  const { urls } = await startRelay({ powMax: 30, powLoad: 5 });
  const [client, key] = [await connect(urls.tcp), Key.generate()];
  cleanUp(() => client.close());
  const refusal = await until(() =>
    client.publish(key.sign({ kind: 20_000 })).then(
      () => undefined,
      (error) => error,
    ),
  );
  expect([refusal.code, refusal.detail.pow > 0, client.powFor(1)]).toEqual(['pow_required', true, refusal.detail.pow]);
});
