// QUIC in its child process, which these tests kill, stop and starve.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { childrenOf } from '../../bench/relay-process.js';
import { connect, Key } from '../../src/client/index.js';
import { linkTo } from '../native/clients.js';
import { until } from '../support/doors.js';
import { collected, poolOf } from '../support/pool.js';
import { idsOf } from '../support/records.js';
import { cleanUp, startRelay, tempFolder } from '../support/relay.js';
import { udpSocket } from '../transport/support.js';
import { failToServe, serve } from './process.js';

const key = Key.generate();

function isRunning(pid: number) {
  try {
    return !/State:\s+Z/.test(readFileSync(`/proc/${pid}/status`, 'utf8'));
  } catch {
    return false;
  }
}

async function isolatedRelay(...flags: string[]) {
  const data = tempFolder();
  const relay = await serve('--data', data, '--rate-limit', '0', '--quic-isolation', 'on', ...flags);
  const logged = (message: string) =>
    relay
      .stderr()
      .split('\n')
      .filter((line) => line.includes(message))
      .map((line) => JSON.parse(line));
  const metric = async (name: string) => {
    const lines = (await (await fetch(`${relay.printed.http}/metrics`)).text()).split('\n');
    return Number(lines.find((line) => line.startsWith(`${name} `))?.slice(name.length));
  };
  return { ...relay, data, logged, metric, child: () => childrenOf(relay.pid)[0] as number };
}

describe.runIf(process.platform === 'linux')('the QUIC process', () => {
  test.each([
    ['SIGKILL', 'exited'],
    ['SIGTERM', 'exited'],
    ['SIGSTOP', 'hung'],
  ])('is replaced after %s under load, and nothing is lost or noticed elsewhere', async (signal, reason) => {
    const relay = await isolatedRelay();
    const { quic, ws } = relay.printed;
    const bystander = await connect(ws);
    cleanUp(() => bystander.close());
    const seenElsewhere = collected(await bystander.subscribe({ kinds: [1] }));
    const writer = poolOf([quic], { key, timeoutMs: 50_000 });
    const subscription = await poolOf([quic]).subscribe({ kinds: [1] });
    const received = collected(subscription);
    await subscription.caughtUp;

    const sending = Array.from({ length: 2000 }, () => writer.publish({ kind: 1 }));
    await sending[200];
    const first = relay.child();
    process.kill(first, signal);
    expect(await bystander.publish(key.sign({ kind: 2 }))).toBe('stored');
    await until(() => relay.logged('was replaced').length === 1);
    sending.push(writer.publish({ kind: 1 }));
    const sent = (await Promise.all(sending)).map(({ event }) => event.id);
    await until(() => received.length >= sent.length && seenElsewhere.length >= sent.length);

    expect([idsOf(received), idsOf(seenElsewhere)]).toEqual([sent, sent]);
    expect(relay.logged('was lost')[0]).toMatchObject({ level: 'error', reason, pid: first });
    expect(await relay.metric(`aether_quic_restarts_total{reason="${reason}"}`)).toBeGreaterThan(0);
    expect([await relay.metric('aether_quic_up'), isRunning(first)]).toEqual([1, false]);
  });

  test('has its successor tell an idle client that its connection is gone', async () => {
    const relay = await isolatedRelay();
    const idle = await connect(relay.printed.quic);
    await idle.subscribe({});
    // Until its last acknowledgement has left, the system would tell it that the port is closed.
    await until(async () => (await relay.metric('aether_quic_resident_memory_bytes')) > 0);
    process.kill(relay.child(), 'SIGSTOP');
    await until(() => relay.logged('was replaced').length === 1);
    // Had it not been told, this would be its next packet, and would go unanswered.
    process.kill(relay.child(), 'SIGSTOP');
    expect((await idle.closed).message).toMatch(/no longer knows the QUIC connection|ECONNREFUSED/);
    expect(await relay.metric('aether_closes_total{door="quic",reason="ended"}')).toBe(1);
  });

  test('is replaced again and again past its cap, with a growing wait, while the rest goes on', async () => {
    const relay = await isolatedRelay('--quic-memory-mb', '16');
    const losses = await until(() => relay.logged('was lost').length >= 5 && relay.logged('was lost'));
    expect(losses[0]).toMatchObject({
      reason: 'memory',
      detail: expect.stringMatching(/held \d+ MiB, and may hold 16/),
    });
    expect(Date.parse(losses[4].time) - Date.parse(losses[2].time)).toBeGreaterThan(2000);
    expect(await relay.metric('aether_quic_restarts_total{reason="memory"}')).toBeGreaterThan(0);
    const other = await connect(relay.printed.ws);
    expect(await other.publish(key.sign({ kind: 1 })).finally(() => other.close())).toBe('stored');
    expect(await relay.stop('SIGTERM')).toBe(0);
  });

  test('gets its port back once another program has let go of it', async () => {
    const relay = await isolatedRelay();
    const [first, port] = [relay.child(), Number(new URL(relay.printed.quic).port)];
    process.kill(relay.pid, 'SIGSTOP');
    process.kill(first, 'SIGKILL');
    const squatter = await until(() => udpSocket(port).catch(() => false));
    process.kill(relay.pid, 'SIGCONT');
    await until(() => relay.logged('EADDRINUSE').length > 0);
    expect(await relay.metric('aether_quic_up')).toBe(0);
    squatter.close();
    expect((await poolOf([relay.printed.quic], { key }).publish({ kind: 1 })).event.kind).toBe(1);
  });

  test.each(['running', 'stopped'])('does not outlive a killed relay, when %s', async (state) => {
    const relay = await isolatedRelay();
    const child = relay.child();
    if (state === 'stopped') process.kill(child, 'SIGSTOP');
    await relay.stop('SIGKILL');
    await until(() => !isRunning(child));
  });

  test.each(['SIGINT', 'SIGTERM'])("carries the relay's last words when both get %s", async (signal) => {
    const relay = await isolatedRelay();
    const [client, child] = [await connect(relay.printed.quic), relay.child()];
    await client.subscribe({});
    const stopping = relay.stop(signal);
    process.kill(child, signal);
    expect((await client.closed).message).toMatch(/shutting down/);
    expect([await stopping, isRunning(child), relay.logged('was lost')]).toEqual([0, false, []]);
  });

  test.each(['sqlite', 'rocksdb', 'leveldb'])(
    "holds no file of a %s store, and none of the relay's settings",
    async (storage) => {
      process.env.AETHER_EMBEDDINGS_KEY = 'a secret';
      const relay = await isolatedRelay('--storage', storage).finally(() => delete process.env.AETHER_EMBEDDINGS_KEY);
      const child = `/proc/${relay.child()}`;
      const open = readdirSync(`${child}/fd`).map((fd) => readlinkSync(`${child}/fd/${fd}`));
      const known = [
        ...open,
        ...['environ', 'cmdline', 'maps'].map((name) => readFileSync(`${child}/${name}`, 'utf8')),
      ].join();
      for (const secret of [relay.data, 'a secret', 'sqlite']) expect(known).not.toContain(secret);
    },
  );

  test('is not started on loopback unless it is asked for', async () => {
    const relay = await serve('--data', tempFolder());
    expect(childrenOf(relay.pid)).toEqual([]);
  });

  test('has a port that is in use named at the start', async () => {
    const port = String((await udpSocket()).address().port);
    const { status, stderr } = failToServe('--data', tempFolder(), '--quic-isolation', 'on', '--quic-port', port);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/cannot listen for QUIC .* the port is in use/)]);
  });

  test('holds little for a subscriber that does not read, which the relay then closes', async () => {
    const { urls, relay } = await startRelay({ quicIsolation: 'on' });
    const { link } = await linkTo(urls.quic);
    link.send({ type: 'subscribe', subId: 'all', filters: {} });
    await until(() => relay.gauges().subscriptions === 1);
    link.pause();
    const writer = poolOf([urls.tcp], { key });
    for (let megabytes = 0; megabytes < 22; megabytes++)
      await writer.publish({ kind: 20_001, content: 'x'.repeat(1e6) });
    await until(() => relay.gauges().subscriptions === 0);
  });
});
