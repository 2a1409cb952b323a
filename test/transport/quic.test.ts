import { randomBytes, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import Logger, { LogLevel } from '@matrixai/logger';
import { QUICClient } from '@matrixai/quic';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { loadQuiche } from '../../src/transport/quic/binding.js';
import { createConfig, MAX_STREAMS } from '../../src/transport/quic/config.js';
import { RetryTokens } from '../../src/transport/quic/retry-tokens.js';
import { cleanUp } from '../support/clean-up.js';
import { certificate, connect, echo, host, roundTrip, serve, udpProxy, udpSocket, until, watch } from './support.js';

const quiche = await loadQuiche();
const hasIpv6 = Object.values(networkInterfaces()).some((all) => all.some(({ address }) => address === '::1'));
const isRetry = (datagram) => (datagram[0] & 0xb0) === 0xb0;

/** The first datagram of a handshake that goes no further. */
function initialPacket() {
  const address = { host, port: 1 };
  const out = Buffer.alloc(1350);
  const [length] = quiche.Connection.connect(null, randomBytes(20), address, address, createConfig(quiche, 1350)).send(
    out,
  );
  return out.subarray(0, length);
}

/** A connection made by the binding's own client, which shares none of this driver. */
async function otherClient(port, config = {}) {
  const client = await QUICClient.createQUICClient({
    host,
    port,
    localHost: host,
    crypto: { ops: { randomBytes: async (buffer) => new Uint8Array(buffer).set(randomBytes(buffer.byteLength)) } },
    config: { verifyPeer: false, applicationProtos: ['aether/1'], ...config },
    logger: new Logger('quic', LogLevel.SILENT),
  });
  cleanUp(() => client.destroy({ force: true }));
  return client.connection;
}

async function ask(connection, question) {
  const stream = connection.newStream();
  const writer = stream.writable.getWriter();
  await writer.write(Buffer.from(question));
  await writer.close();
  return new Response(stream.readable).text();
}

test('the certificate is self-signed with P-256', () => {
  const parsed = new X509Certificate(certificate.certPem);
  expect(parsed.verify(parsed.publicKey)).toBe(true);
  expect(parsed.publicKey.asymmetricKeyDetails.namedCurve).toBe('prime256v1');
});

test('a broken certificate is named as the cause', async () => {
  const broken = { ...certificate, keyPem: 'not a key' };
  await expect(serve('quic', echo, { certificate: broken })).rejects.toThrow(/certificate or its key/);
});

test('each stream is a channel that can answer after its end, and closed streams make room', async () => {
  const { port } = await serve('quic', (channel) => {
    const seen = watch(channel, () => {
      channel.write(Buffer.from(`re: ${seen.bytes()}`));
      channel.close();
    });
  });
  const connection = await otherClient(port);
  for (let round = 0; round < 12; round++) {
    const questions = ['a', 'b', 'c', 'd'].map((letter) => letter + round);
    const answers = await Promise.all(questions.map((question) => ask(connection, question)));
    expect(answers).toEqual(questions.map((question) => `re: ${question}`));
  }
});

test('open streams are capped', async () => {
  const connection = await otherClient((await serve('quic', echo)).port);
  for (let count = 0; count < MAX_STREAMS; count++) connection.newStream();
  expect(() => connection.newStream()).toThrow(/limit/);
});

test('a paused stream does not hold up its neighbour', async () => {
  let streams = 0;
  const { port } = await serve('quic', (channel) => streams++ > 0 && echo(channel));
  const connection = await otherClient(port);
  const writer = connection.newStream().writable.getWriter();
  await writer.write(Buffer.alloc(1024 * 1024));
  expect(await ask(connection, 'urgent')).toBe('urgent');
});

test('keep-alives outlast a short idle timeout', async () => {
  const connection = await otherClient((await serve('quic', echo)).port, { maxIdleTimeout: 2000 });
  await sleep(3000);
  expect(await ask(connection, 'still there')).toBe('still there');
});

test('a peer that vanishes times out', async () => {
  let [seen, reachable] = [null, true];
  const server = await serve('quic', (channel) => {
    seen = watch(channel);
  });
  const port = await udpProxy(server.port, (_datagram, _toServer, send) => reachable && send());
  const connection = await otherClient(port, { maxIdleTimeout: 2000 });
  await connection.newStream().writable.getWriter().write(Buffer.from('hi'));
  await until(() => seen);
  reachable = false;
  await until(() => seen.closes);
  expect(seen.error.message).toMatch(/timed out/);
});

test('a connection that opens no stream is closed', async () => {
  const { port } = await serve('quic', echo, { handshakeTimeoutMs: 1000 });
  const seen = watch(await connect('quic', port));
  await until(() => seen.closes);
  expect(seen.error.message).toMatch(/connection was closed/);
});

test('another application protocol is refused', async () => {
  const { port } = await serve('quic', echo);
  await expect(otherClient(port, { applicationProtos: ['h3'] })).rejects.toThrow();
});

test('stray and damaged packets disturb nobody', async () => {
  const { port } = await serve('quic', echo);
  const channel = await connect('quic', port);
  const socket = await udpSocket();
  for (const junk of fc.sample(fc.uint8Array({ maxLength: 1400, size: 'max' }), { seed: 1, numRuns: 200 })) {
    const damaged = initialPacket();
    damaged.set(junk.subarray(0, 4), junk.length % 80);
    for (const datagram of [junk, damaged, damaged.subarray(0, junk.length)]) socket.send(datagram, port, host);
    await sleep(0);
  }
  expect(await roundTrip(channel)).toBe(true);
  expect(await roundTrip(await connect('quic', port))).toBe(true);
});

test('an unknown version is told the known one, unless the datagram is short', async () => {
  const { port } = await serve('quic', echo);
  const socket = await udpSocket();
  const [short, full] = [initialPacket().subarray(0, 1199), initialPacket()];
  for (const datagram of [short, full]) {
    datagram.writeUInt32BE(0x1a2a3a4a, 1);
    socket.send(datagram, port, host);
  }
  const reply = quiche.Header.fromSlice((await once(socket, 'message'))[0], 20);
  expect(reply.versions).toContain(1);
  expect(reply.dcid).toEqual(quiche.Header.fromSlice(full, 20).scid);
});

test('under load a client must answer a Retry, and gets in', async () => {
  const server = await serve('quic', echo);
  let retries = 0;
  const watched = () =>
    udpProxy(server.port, (datagram, toServer, send) => {
      if (!toServer && isRetry(datagram)) retries++;
      send();
    });
  expect(await roundTrip(await connect('quic', await watched()))).toBe(true);
  expect(retries).toBe(0);

  const socket = await udpSocket();
  for (let count = 0; count < 32; count++) socket.send(initialPacket(), server.port, host);
  expect(await roundTrip(await connect('quic', await watched()))).toBe(true);
  expect(await ask(await otherClient(await watched()), 'me too')).toBe('me too');
  expect(retries).toBeGreaterThanOrEqual(2);
});

test('a Retry token holds only unchanged, fresh, and for its own address and connection id', () => {
  const tokens = new RetryTokens();
  const [peer, originalId, retryId] = [{ host, port: 5 }, randomBytes(16), randomBytes(20)];
  const token = tokens.mint(peer, originalId, retryId);
  expect(tokens.redeem(token, peer, retryId)).toEqual(originalId);
  expect(tokens.redeem(token, { host: '127.0.0.2', port: 5 }, retryId)).toBeUndefined();
  expect(tokens.redeem(token, peer, randomBytes(20))).toBeUndefined();
  for (let at = 0; at < token.length; at++) {
    expect(tokens.redeem(token.with(at, token[at] ^ 1), peer, retryId)).toBeUndefined();
    expect(tokens.redeem(token.subarray(0, at), peer, retryId)).toBeUndefined();
  }
  vi.setSystemTime(Date.now() + 11_000);
  cleanUp(() => vi.useRealTimers());
  expect(tokens.redeem(token, peer, retryId)).toBeUndefined();
});

test.each(['maxConnections', 'maxConnectionsPerAddress'])('%s refuses a client until another leaves', async (cap) => {
  const { port } = await serve('quic', echo, { [cap]: 1 });
  const first = await connect('quic', port);
  expect(await roundTrip(first)).toBe(true);
  await expect(connect('quic', port).then(roundTrip)).rejects.toThrow(/refused the QUIC connection/);
  first.destroy();
  await vi.waitFor(async () => expect(await roundTrip(await connect('quic', port))).toBe(true), 10_000);
});

test('an abandoned handshake gives up its place', async () => {
  const { port } = await serve('quic', echo, { maxConnections: 1, handshakeTimeoutMs: 1000 });
  const socket = await udpSocket();
  socket.send(initialPacket(), port, host);
  await once(socket, 'message');
  await vi.waitFor(async () => expect(await roundTrip(await connect('quic', port))).toBe(true), 10_000);
});

test('a signal ends a handshake that gets no answer', async () => {
  const silent = await udpSocket();
  const controller = new AbortController();
  silent.once('message', () => controller.abort(new Error('stop')));
  await expect(connect('quic', silent.address().port, { signal: controller.signal })).rejects.toThrow('stop');
});

test('a transfer survives loss, repeats and reordering', async () => {
  const server = await serve('quic', echo);
  let [count, late] = [0, null];
  const port = await udpProxy(server.port, (_datagram, _toServer, send) => {
    if (count++ % 19 === 0) return;
    if (count % 23 === 0) {
      late = send;
      return;
    }
    send();
    if (count % 29 === 0) send();
    late?.();
    late = null;
  });
  expect(await roundTrip(await connect('quic', port), randomBytes(1_000_000))).toBe(true);
});

test.runIf(hasIpv6)('IPv6 works', async () => {
  const { port } = await serve('quic', echo, { host: '::1' });
  const channel = await connect('quic', port, { host: '::1' });
  expect(channel.address).toBe('::1');
  expect(await roundTrip(channel)).toBe(true);
});

test.each([
  ['both ends offer them', {}, true],
  ['the operator has said no', { smallDatagrams: true }, false],
])('datagrams on loopback are large only if %s', async (_name, options, large) => {
  let largest = 0;
  const port = await udpProxy((await serve('quic', echo, options)).port, ({ length }, _toServer, send) => {
    largest = Math.max(largest, length);
    send();
  });
  expect([await roundTrip(await connect('quic', port), randomBytes(200_000)), largest > 1350]).toEqual([true, large]);
});
