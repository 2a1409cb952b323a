import type { ServerResponse } from 'node:http';
import { networkInterfaces } from 'node:os';
import { expect, onTestFinished, test, vi } from 'vitest';
import { type ConnectOptions, connect, HandshakeError, Key, TimeoutError } from '../../src/client/index.js';
import { QuicMemory } from '../../src/client/route/quic-memory.js';
import { frontOf, portOf } from '../support/front.js';
import { collected, poolOf, restart } from '../support/pool.js';
import { idsOf } from '../support/records.js';
import { cleanUp, startRelay } from '../support/relay.js';
import { udpSocket, until } from '../transport/support.js';

const key = Key.generate();
const WRONG_KEY = '11'.repeat(32);
const ADVICE = /firewall or NAT.*port may be wrong.*--quic-port off.*loopback only.*http:\/\/127\.0\.0\.1:7447/;
const hasIpv6 = Object.values(networkInterfaces()).some((list) => list?.some(({ address }) => address === '::1'));

/** The transport by which an event was stored, on the connection and on a stream beside it. */
async function transportTo(url: string, options?: ConnectOptions) {
  const connection = await connect(url, options);
  cleanUp(() => connection.close());
  const stream = await connection.openStream();
  for (const lane of [connection, stream]) expect(await lane.publish(key.sign({ kind: 1 }))).toBe('stored');
  expect(stream.transport).toBe(connection.transport);
  connection.close();
  return connection.transport;
}

/** Returns how to move `performance.now()` ahead. */
function movableClock() {
  const now = performance.now.bind(performance);
  let aheadMs = 0;
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => now() + aheadMs);
  onTestFinished(() => spy.mockRestore());
  return (ms: number) => {
    aheadMs += ms;
  };
}

test('an http URL gives QUIC, or WebSocket where the relay has it off or Noise is not used', async () => {
  const { urls, noiseKey } = await startRelay();
  expect(await transportTo(urls.http)).toBe('quic');
  expect(await transportTo(`${urls.http}/`, { relayKey: noiseKey, identity: key })).toBe('quic');
  expect(await transportTo(urls.http, { noise: false })).toBe('ws');
  expect(await transportTo(urls.tcp)).toBe('tcp');
  expect(await transportTo((await startRelay({ quicPort: 'off' })).urls.http)).toBe('ws');
});

test.skipIf(!hasIpv6)('an IPv6 address works on both transports', async () => {
  const { urls } = await startRelay({ host: '::1' });
  expect([await transportTo(urls.http), await transportTo(urls.http, { noise: false })]).toEqual(['quic', 'ws']);
});

test('both routes are under the prefix, and the status is asked for once', async () => {
  const front = await frontOf(await startRelay(), { prefix: '/relay/a' });
  expect([await transportTo(front.url), await transportTo(front.url)]).toEqual(['quic', 'quic']);
  expect(front).toMatchObject({ statusRequests: 1, upgrades: 0 });
  expect(await transportTo(`${front.url}/`, { noise: false })).toBe('ws');
});

test('QUIC wins on a long link, though WebSocket starts before the status has come', async () => {
  const front = await frontOf(await startRelay(), { delayMs: 150 });
  expect(await transportTo(front.url)).toBe('quic');
  expect(front.upgrades).toBe(1);
});

test('dropped UDP is not tried again at once, but is later', async () => {
  const [front, skip] = [await frontOf(await startRelay()), movableClock()];
  front.passesUdp = false;
  expect(await transportTo(front.url)).toBe('ws');
  const { datagrams } = front;
  expect(datagrams).toBeGreaterThan(0);
  front.passesUdp = true;
  expect(await transportTo(front.url)).toBe('ws');
  expect(front).toMatchObject({ datagrams, statusRequests: 1 });
  skip(31_000);
  expect(await transportTo(front.url)).toBe('quic');
});

test('QUIC is tried even so if WebSocket stops working, and a failure of both names both', async () => {
  const front = await frontOf(await startRelay());
  front.passesUdp = false;
  expect(await transportTo(front.url)).toBe('ws');
  Object.assign(front, { passesUdp: true, passesWebSocket: false });
  expect(await transportTo(front.url)).toBe('quic');
  front.passesUdp = false;
  await expect(connect(front.url)).rejects.toThrow(/WebSocket: .*403; QUIC: /);
});

test('refused UDP gives WebSocket', async () => {
  const [relay, gone] = [await startRelay(), await startRelay()];
  const front = await frontOf(relay);
  front.status.quic_port = portOf(gone.urls.quic);
  await gone.close();
  expect(await transportTo(front.url)).toBe('ws');
});

test.each<[string, (response: ServerResponse, status: object) => unknown]>([
  ['hidden', (response) => response.writeHead(403).end()],
  ['a redirect', (response) => response.writeHead(302, { location: '/v1/status' }).end()],
  ['cut off', (response) => response.destroy()],
  ['never sent', () => {}],
  ['never finished', (response) => response.write('{')],
  ['huge', (response, status) => response.end(JSON.stringify(status) + ' '.repeat(1_000_000))],
  ['a page', (response) => response.end('<html>')],
  ['null', (response) => response.end('null')],
  ['without a key', (response, status) => response.end(JSON.stringify({ ...status, noise_key: undefined }))],
  ['without a port', (response, status) => response.end(JSON.stringify({ ...status, quic_port: 70_000 }))],
])('a status that is %s gives WebSocket, and its socket is closed', async (_name, answer) => {
  const front = await frontOf(await startRelay());
  let closed = false;
  front.answerStatus = (response) => {
    response.socket?.on('close', () => {
      closed = true;
    });
    answer(response, front.status);
  };
  expect(await transportTo(front.url)).toBe('ws');
  expect(front).toMatchObject({ datagrams: 0, statusRequests: 1 });
  await until(() => closed);
});

test.each(['refuses', 'drops'])('a relay is found on its new QUIC port when the old one %s', async (how) => {
  const relay = await startRelay();
  const front = await frontOf(relay);
  const url = how === 'drops' ? front.url : relay.urls.http;
  expect(await transportTo(url)).toBe('quic');
  await relay.close();
  front.passesUdp = false;
  front.status.quic_port = portOf((await restart(relay, { quicPort: 0 })).urls.quic);
  expect(await transportTo(url)).toBe('quic');
});

test('another relay on the UDP port is not taken, with a pin or without', async () => {
  const [relay, other] = [await startRelay(), await startRelay()];
  for (const relayKey of [undefined, relay.noiseKey]) {
    const front = await frontOf(relay);
    front.status.quic_port = portOf(other.urls.quic);
    // The pin counts for more than the status does.
    if (relayKey) front.status.noise_key = other.noiseKey;
    const connection = await connect(front.url, { relayKey });
    expect([connection.transport, connection.relayKey]).toEqual(['ws', relay.noiseKey]);
    connection.close();
  }
});

test.each([true, false])('a wrong pin fails closed (UDP passes: %s)', async (passesUdp) => {
  const front = Object.assign(await frontOf(await startRelay()), { passesUdp });
  await expect(connect(front.url, { relayKey: WRONG_KEY })).rejects.toThrow(HandshakeError);
  await transportTo(front.url);
  await expect(connect(front.url, { relayKey: WRONG_KEY })).rejects.toThrow(HandshakeError);
});

test('an abort ends the race with its reason', async () => {
  const front = Object.assign(await frontOf(await startRelay(), { delayMs: 150 }), { passesUdp: false });
  const stop = new AbortController();
  const failure = connect(front.url, { signal: stop.signal }).catch((error) => error);
  await until(() => front.datagrams > 0);
  stop.abort('enough');
  expect(await failure).toBe('enough');
});

test('a pool whose QUIC fails later goes on over WebSocket, and misses and repeats nothing', async () => {
  const relay = await startRelay();
  const [front, writer] = [await frontOf(relay), poolOf([relay.urls.tcp])];
  const pool = poolOf([{ url: front.url, relayKey: relay.noiseKey }]);
  const subscription = await pool.subscribe({ kinds: [1] });
  const received = collected(subscription);
  const events = Array.from({ length: 6 }, () => key.sign({ kind: 1 }));
  await pool.publish(events[0]);
  await pool.publish(events[1], { urgent: true });
  expect(pool.relays).toEqual([{ url: front.url, connected: true, transport: 'quic', error: undefined }]);

  front.passesUdp = false;
  await writer.publish(events[2]);
  await Promise.all([pool.publish(events[3]), pool.publish(events[4], { urgent: true })]);
  await writer.publish(events[5]);
  await until(() => received.at(-1)?.id === events[5].id);
  expect(idsOf(received).sort()).toEqual(idsOf(events).sort());
  expect(pool.relays[0].transport).toBe('ws');
  expect(Object.keys(subscription.cursors)).toEqual([front.url]);
});

test('a pool is back on QUIC after its relay has restarted', async () => {
  const relay = await startRelay();
  const pool = poolOf([relay.urls.http], { key });
  await pool.publish({ kind: 1 });
  await relay.close();
  await until(() => pool.relays[0].error?.message.startsWith('cannot connect'));
  await restart(relay, { quicPort: 0 });
  await pool.publish({ kind: 1 });
  expect(pool.relays[0].transport).toBe('quic');
});

test('QUIC rests after a second break, for longer each time, and only so many relays are remembered', () => {
  const [skip, url] = [movableClock(), new URL('http://remembered.invalid')];
  const memory = QuicMemory.of(url);
  for (const broke of [memory.opened(), memory.opened()]) broke();
  expect(memory.isResting).toBe(false);
  for (const restMs of [30_000, 60_000]) {
    memory.opened()();
    skip(restMs - 10_000);
    expect(memory.isResting).toBe(true);
    skip(10_000);
    expect(memory.isResting).toBe(false);
  }
  for (let i = 0; i < 1000; i++) QuicMemory.of(new URL(`/${i}`, url));
  expect(QuicMemory.of(url)).not.toBe(memory);
});

test('a quic URL never falls back, and its timeout names the likely causes, through a pool too', async () => {
  const url = `quic://127.0.0.1:${(await udpSocket()).address().port}`;
  const pool = poolOf([url], { key, timeoutMs: 100 });
  for (const call of [() => pool.publish({ kind: 1 }), () => pool.subscribe({}), () => pool.query({})])
    await expect(call()).rejects.toThrow(ADVICE);
  // The longer one meets QUIC's own timeout.
  for (const timeoutMs of [100, 50_000]) {
    const error = await connect(url, { timeoutMs }).catch((failure) => failure);
    expect(error).toBeInstanceOf(TimeoutError);
    expect(error.message).toMatch(ADVICE);
  }
});
