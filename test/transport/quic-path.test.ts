// What QUIC does about its path: early data, duplicates, the size of datagrams, and silence.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { connect as connectSdk, Key } from '../../src/client/index.js';
import { framed } from '../../src/transport/framing.js';
import { loadQuiche, ONLY_PATH } from '../../src/transport/quic/binding.js';
import { createConfig } from '../../src/transport/quic/config.js';
import { cleanUp, startRelay } from '../support/relay.js';
import { connect, echo, host, roundTrip, serve, udpProxy, udpSocket, until, watch } from './support.js';

const quiche = await loadQuiche();
const frameOf = (json) => Buffer.from(framed(Buffer.from(JSON.stringify(json))));
const HELLO = frameOf({ type: 'hello', version: 1 });
const bareClient = () =>
  quiche.Connection.connect(null, randomBytes(20), ONLY_PATH.to, ONLY_PATH.from, createConfig(quiche, 1350));
const isShort = (datagram) => (datagram[0] & 0x80) === 0;
const isRetry = (datagram) => (datagram[0] & 0xb0) === 0xb0;

/** A proxy that counts the datagrams that it sees twice. `drops` may be replaced. */
async function pathTo(serverPort) {
  const seen = new Set();
  const path = { port: 0, drops: (_datagram, _toServer) => false, up: [], down: [], twins: { up: 0, down: 0 } };
  path.port = await udpProxy(serverPort, (datagram, toServer, send) => {
    const [way, text] = [toServer ? 'up' : 'down', datagram.toString('latin1')];
    if (seen.has(text)) path.twins[way]++;
    seen.add(text);
    path[way].push(datagram);
    if (!path.drops(datagram, toServer)) send();
  });
  return path;
}

/** Sends small messages one at a time to an echo. */
function chatOver(channel) {
  const seen = watch(channel);
  return async (count) => {
    for (let i = 0; i < count; i++) {
      const expected = seen.length + 300;
      channel.writeCopy(randomBytes(300));
      await until(() => seen.length === expected);
    }
  };
}

function loseOne(path) {
  path.drops = (datagram, toServer) => {
    if (toServer && datagram.length > 300) path.drops = () => false;
    return toServer && datagram.length > 300;
  };
}

describe('early data', () => {
  async function recordingServer(options) {
    const channels = [];
    const { port } = await serve('quic', (channel) => channels.push(watch(channel)), options);
    return { port, channels };
  }

  /** Gets a ticket, as any meeting does. */
  async function meet(port) {
    const channel = await connect('quic', port);
    await chatOver(channel)(2);
    channel.destroy();
  }

  /** A client that puts whatever it likes in early data. Returns its first flight, and how to go on. */
  async function eagerClient(port, early) {
    const dial = async (ticket?) => {
      const socket = await udpSocket();
      const quic = bareClient();
      if (ticket) quic.setSession(ticket);
      const flush = () => {
        const flight = [];
        for (let out = Buffer.alloc(1350), sent = quic.send(out); sent; out = Buffer.alloc(1350), sent = quic.send(out))
          flight.push(out.subarray(0, sent[0]));
        for (const datagram of flight) socket.send(datagram, port, host);
        return flight;
      };
      socket.on('message', (datagram) => quic.recv(datagram, ONLY_PATH));
      return { quic, socket, flush };
    };
    const first = await dial();
    first.socket.on('message', first.flush);
    first.flush();
    const second = await dial(await until(() => first.quic.session()));
    second.quic.streamSend(0, early, false);
    const flight = second.flush();
    await until(() => second.quic.isEstablished());
    return { flight, finish: second.flush };
  }

  test.each(['off', 'on'])('the SDK is acknowledged after two flights, with isolation %s', async (quicIsolation) => {
    const relay = await startRelay({ quicIsolation });
    // Each flight of the client's is held until it is let go, and so is counted whatever the machine's speed.
    let held = null;
    const port = await udpProxy(Number(new URL(relay.urls.quic).port), (_datagram, toServer, send) =>
      toServer && held ? held.push(send) : send(),
    );
    const publish = async () => {
      const connection = await connectSdk(`quic://${host}:${port}`, { timeoutMs: 30_000 });
      connected = true;
      return connection.publish(Key.generate().sign({ kind: 20_001 })).finally(() => connection.close());
    };
    let connected = false;
    await publish();
    await until(() => relay.relay.gauges().connections.size === 0);
    await sleep(200);
    [held, connected] = [[], false];
    const second = publish();
    const letGo = () => held.splice(0).map((send) => send());
    await until(() => held.length > 0);
    await sleep(200);
    letGo();
    await until(() => connected);
    await sleep(50);
    letGo();
    expect(await second).toBe('forwarded');
  });

  test.each([
    ['a HELLO', Buffer.concat([HELLO, frameOf({ type: 'publish' })]), HELLO.length],
    ['nothing of a session without one', frameOf({ type: 'publish' }), 0],
    ['nothing that only starts like one', Buffer.from(framed(Buffer.from('{"type":"hello","type":"publish"}'))), 0],
  ])('only %s is read before the handshake ends, and no more from a replay', async (_name, early, harmless) => {
    const resetSecret = randomBytes(32);
    const { port, channels } = await recordingServer({ resetSecret });
    const { flight, finish } = await eagerClient(port, early);
    await until(() => channels.length === 1);
    await sleep(50);
    expect(channels[0].length).toBe(harmless);
    finish();
    await until(() => channels[0].length === early.length);
    expect(channels[0].bytes()).toEqual(early);

    const other = await recordingServer({ resetSecret, handshakeTimeoutMs: 500 });
    const replayer = await udpSocket();
    for (const datagram of flight) replayer.send(datagram, other.port, host);
    await once(replayer, 'message');
    await until(() => other.channels[0]?.closes);
    expect(other.channels[0].length).toBe(harmless);
  });

  test.each([
    ['a restart with the same secret', true],
    ['a relay that no longer takes the ticket', false],
  ])('a HELLO arrives once after %s', async (_name, same) => {
    const resetSecret = randomBytes(32);
    const first = await serve('quic', echo, { resetSecret });
    await meet(first.port);
    await first.close();
    await serve('quic', echo, { port: first.port, resetSecret: same ? resetSecret : randomBytes(32) });
    const channel = await connect('quic', first.port);
    const seen = watch(channel);
    channel.writeCopy(HELLO);
    channel.writeCopy(Buffer.from('more'));
    await until(() => seen.length >= HELLO.length + 4);
    expect(seen.bytes()).toEqual(Buffer.concat([HELLO, Buffer.from('more')]));
  });

  test('a HELLO arrives once after a Retry', async () => {
    const server = await serve('quic', echo);
    const path = await pathTo(server.port);
    await meet(path.port);
    const stranger = await udpSocket();
    for (let count = 0; count < 32; count++) {
      const out = Buffer.alloc(1350);
      const quic = bareClient();
      stranger.send(out.subarray(0, quic.send(out)[0]), server.port, host);
    }
    const channel = await connect('quic', path.port);
    const seen = watch(channel);
    channel.writeCopy(HELLO);
    await until(() => seen.length >= HELLO.length || seen.closes);
    expect([seen.error, seen.bytes(), path.down.some(isRetry)]).toEqual([undefined, HELLO, true]);
  });

  test('a connection can be given up before its answer, and a relay that has gone is reported', async () => {
    const server = await serve('quic', echo);
    await meet(server.port);
    const abandoned = await connect('quic', server.port);
    abandoned.writeCopy(HELLO);
    abandoned.destroy();
    await sleep(50);
    await meet(server.port);
    await server.close();
    await expect(connectSdk(`quic://${host}:${server.port}`)).rejects.toThrow(/ECONNREFUSED/);
  });
});

describe('duplicates', () => {
  const open = async (serverOptions = {}, clientOptions = {}) => {
    const path = await pathTo((await serve('quic', echo, { smallDatagrams: true, ...serverOptions })).port);
    const channel = await connect('quic', path.port, clientOptions);
    return { path, channel };
  };

  test('nothing goes twice until a packet is lost, and then one copy is enough', async () => {
    const { path, channel } = await open();
    const chat = chatOver(channel);
    await chat(20);
    expect(path.twins).toEqual({ up: 0, down: 0 });
    loseOne(path);
    await until(async () => {
      await chat(5);
      return path.twins.up > 5 && path.twins.down > 5;
    });
    // The first of every pair is lost, so without a copy nothing would arrive.
    const seen = new Set();
    path.drops = (datagram) => datagram.length > 300 && seen.size < seen.add(datagram.toString('latin1')).size;
    await chat(20);
  });

  test.each([
    ['the relay', { duplicates: false }, {}, 'down', 'up'],
    ['a client', {}, { duplicates: false }, 'up', 'down'],
  ])('%s can turn them off', async (_name, serverOptions, clientOptions, off, on) => {
    const { path, channel } = await open(serverOptions, clientOptions);
    const chat = chatOver(channel);
    await chat(2);
    loseOne(path);
    await until(async () => {
      await chat(5);
      return path.twins[on] > 20;
    });
    expect(path.twins[off]).toBe(0);
  });

  test.each([true, false])(
    "the SDK's urgent events go twice on a clean path if duplicates is %s",
    async (duplicates) => {
      const path = await pathTo(Number(new URL((await startRelay()).urls.quic).port));
      const connection = await connectSdk(`quic://${host}:${path.port}`, { duplicates });
      cleanUp(() => connection.close());
      const key = Key.generate();
      for (let i = 0; i < 5; i++) await connection.publish(key.sign({ kind: 20_001 }));
      expect(path.twins).toEqual({ up: 0, down: 0 });
      const urgent = await connection.openStream();
      for (let i = 0; i < 5; i++) await urgent.publish(key.sign({ kind: 20_001 }));
      expect([path.twins.up > 0, path.twins.down]).toEqual([duplicates, 0]);
    },
  );

  test('a large transfer over a lossy path is not doubled, and nor is a handshake', async () => {
    const server = await serve('quic', echo, { smallDatagrams: true });
    const path = await pathTo(server.port);
    let count = 0;
    path.drops = () => count++ % 50 === 1;
    expect(await roundTrip(await connect('quic', path.port), randomBytes(2_000_000))).toBe(true);
    const handshake = path.down.filter((datagram) => !isShort(datagram)).map(String);
    expect(new Set(handshake).size).toBe(handshake.length);
    expect(path.up.reduce((sum, { length }) => sum + length, 0)).toBeLessThan(1.5 * 2_000_000);
  });
});

test.each(['quic', 'quic without offload'])(
  '%s gets through a tunnel that silently drops large datagrams',
  async (transport) => {
    const path = await pathTo((await serve(transport, echo, { smallDatagrams: true })).port);
    path.drops = ({ length }) => length > 1232;
    expect(await roundTrip(await connect(transport, path.port), randomBytes(500_000))).toBe(true);
    const lone = await connect(transport, await pathTo(path.port).then(({ port }) => port));
    expect(await roundTrip(lone, randomBytes(1280))).toBe(true);
  },
);

test("a stream's window is wide again soon after its first megabyte", async () => {
  let reader = null;
  const { port } = await serve(
    'quic',
    (channel) => {
      reader = watch(channel);
    },
    { smallDatagrams: true },
  );
  const channel = await connect('quic', port);
  watch(channel);
  channel.write(Buffer.alloc(1_600_000));
  await until(() => reader?.length === 1_600_000);
  reader.channel.pause();
  channel.write(Buffer.alloc(900_000));
  await until(() => channel.buffered === 0);
  expect(reader.length).toBe(1_600_000);
});

test.each([
  ['one that waits for an answer', true],
  ['an idle one', false],
])('with a fallback, a silent path ends %s', async (_name, sends) => {
  const path = await pathTo((await serve('quic', echo)).port);
  const channel = await connect('quic', path.port, { hasFallback: true });
  const seen = watch(channel);
  channel.write(Buffer.from('hi'));
  await until(() => seen.length === 2);
  path.drops = () => true;
  if (sends) channel.write(Buffer.from('anyone?'));
  await until(() => seen.closes);
  expect(seen.error.message).toBe('the QUIC path has gone silent');
});
