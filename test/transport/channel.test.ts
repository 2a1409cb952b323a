import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { connect, echo, host, pair, roundTrip, serve, until, watch, writeAll } from './support.js';

/** More than the system's socket buffers and QUIC's windows hold. */
const large = randomBytes(16 * 1024 * 1024);

const QUIC = ['quic', 'quic without offload', 'quic from a child process'];

describe.each([...QUIC, 'tcp', 'ws'])('a %s channel', (transport) => {
  test('names its transport and its peer', async () => {
    const { client, server } = await pair(transport);
    for (const channel of [client, server])
      expect([channel.transport, channel.address]).toEqual([transport.split(' ')[0], host]);
  });

  test('carries a large transfer both ways, in order', async () => {
    const { port } = await serve(transport, echo);
    expect(await roundTrip(await connect(transport, port), large)).toBe(true);
  });

  test('holds what arrives until someone listens', async () => {
    const { server } = await pair(transport);
    await sleep(50);
    const seen = watch(server);
    await until(() => seen.length);
    expect(seen.bytes().toString()).toBe('hi');
  });

  test('holds the peer back while paused, and drains after resuming', async () => {
    const { client, server } = await pair(transport);
    const [reader, writer] = [watch(client), watch(server)];
    client.pause();
    writeAll(server, large);
    await sleep(300);
    expect(reader.length).toBe(0);
    expect(server.buffered).toBeGreaterThan(0);
    const { drains } = writer;
    client.resume();
    await until(() => reader.length === large.length && writer.drains > drains);
    expect(server.buffered).toBe(0);
    expect(reader.bytes().equals(large)).toBe(true);
  });

  test.each(['client', 'server'])('sends what is queued when the %s closes', async (side) => {
    const { client, server } = await pair(transport);
    const ends = [watch(client), watch(server)];
    const [writer, reader] = side === 'client' ? ends : ends.reverse();
    const bytes = large.subarray(0, 2_000_000);
    writeAll(writer.channel, bytes);
    writer.channel.close();
    writer.channel.write(Buffer.from('too late'));
    await until(() => writer.closes && reader.closes);
    expect(reader.bytes().subarray(-bytes.length).equals(bytes)).toBe(true);
    expect([writer.error, reader.error, writer.closes, reader.closes]).toEqual([undefined, undefined, 1, 1]);
  });

  test('cuts off a peer that does not read', async () => {
    const { server } = await pair(transport);
    const seen = watch(server);
    writeAll(server, large);
    server.close();
    await until(() => seen.closes);
    expect(seen.error.message).toMatch(/did not read/);
  });

  test.each(['client', 'server'])('closes both ends once when the %s destroys it', async (side) => {
    const channels = await pair(transport);
    const ends = [channels.client, channels.server].map((channel) => watch(channel));
    channels[side].destroy();
    channels[side].destroy();
    await until(() => ends.every(({ closes }) => closes));
    expect(ends.map(({ closes }) => closes)).toEqual([1, 1]);
  });

  test('tells a late listener that it has closed', async () => {
    const { server } = await pair(transport);
    server.destroy();
    const seen = watch(server);
    await until(() => seen.closes);
    expect(seen.length).toBe(0);
  });

  test('fails to connect where nothing listens', async () => {
    const listener = await serve(transport, echo);
    await listener.close();
    await expect(connect(transport, listener.port)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  });

  test('obeys a signal only while connecting', async () => {
    const { port } = await serve(transport, echo);
    await expect(connect(transport, port, { signal: AbortSignal.abort(new Error('stop')) })).rejects.toThrow('stop');
    const controller = new AbortController();
    const channel = await connect(transport, port, { signal: controller.signal });
    controller.abort();
    expect(await roundTrip(channel)).toBe(true);
  });
});

describe.each([...QUIC, 'tcp'])('a %s listener', (transport) => {
  test('reports the end after the data, and not while paused', async () => {
    const { client, server } = await pair(transport);
    const seen = watch(server, () => {});
    server.pause();
    client.write(Buffer.from('!'));
    client.close();
    await sleep(100);
    expect(seen.ends).toBe(0);
    server.resume();
    await until(() => seen.ends);
    expect([seen.bytes().toString(), seen.ends, seen.closes]).toEqual(['hi!', 1, 0]);
  });

  test('lets closing channels finish when it closes', async () => {
    const { listener, client, server } = await pair(transport);
    const seen = watch(client);
    writeAll(server, large.subarray(0, 2_000_000));
    server.close();
    await listener.close();
    await until(() => seen.closes);
    expect([seen.length, seen.error]).toEqual([2_000_000, undefined]);
  });

  test('destroys open channels when it closes', async () => {
    const { listener, client, server } = await pair(transport);
    const ends = [watch(client), watch(server)];
    await listener.close();
    expect(ends[1].closes).toBe(1);
    await until(() => ends[0].closes);
  });

  test('rejects with the socket error when the port is taken', async () => {
    const { port } = await serve(transport, echo);
    await expect(serve(transport, echo, { port })).rejects.toMatchObject({ code: 'EADDRINUSE' });
  });

  test('takes a host name', async () => {
    const { port } = await serve(transport, echo, { host: 'localhost' });
    expect(await roundTrip(await connect(transport, port, { host: 'localhost' }))).toBe(true);
  });
});
