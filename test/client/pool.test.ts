import { getEventListeners, once } from 'node:events';
import { createServer } from 'node:net';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import {
  ConnectionError,
  connect,
  HandshakeError,
  Key,
  QuorumError,
  StateView,
  TimeoutError,
} from '../../src/client/index.js';
import { backoffMs } from '../../src/client/pool/backoff.js';
import { leadingZeroBits } from '../../src/event/pow.js';
import { MemoryStore } from '../../storage/index.js';
import { GatedStore } from '../relay/harness.js';
import { until } from '../support/doors.js';
import { collected, pathTo, poolOf, restart } from '../support/pool.js';
import { author, forge, idsOf, logAll } from '../support/records.js';
import { cleanUp, startRelay } from '../support/relay.js';

const key = Key.generate();

test('a publish resolves at its quorum, and says what each relay did', async () => {
  const slow = new GatedStore();
  const release = slow.hold();
  const relays = [await startRelay(), await startRelay({ pow: 200 }), await startRelay({ store: slow })];
  const pool = poolOf(relays.map(({ urls }) => urls.quic));
  const { results, settled } = await pool.publish(key.sign({ kind: 1 }), { quorum: 1 });
  expect([results[0].status, results[2].status]).toEqual(['stored', 'pending']);
  release();
  expect(await settled).toMatchObject([
    { status: 'stored' },
    { error: { code: 'pow_required' } },
    { status: 'stored' },
  ]);
  const failure = await pool.publish(key.sign({ kind: 1 }), { quorum: 3 }).catch((error) => error);
  expect(failure).toBeInstanceOf(QuorumError);
  expect(failure.message).toContain(`${relays[1].urls.quic}: difficulty`);
  await expect(pool.publish(forge(key.sign({ kind: 1 })))).rejects.toMatchObject({ quorum: 2 });
});

test('an event on several relays is read once, and a query gives the newest of each address', async () => {
  const urls = [(await startRelay()).urls.tcp, (await startRelay()).urls.ws];
  const pool = poolOf(urls, { quorum: 2 });
  const events = collected(await pool.subscribe({}));
  const [shared, old, newer] = [key.sign({ kind: 1 }), key.sign({ kind: 10_001 }), key.sign({ kind: 10_001 })];
  await pool.publish(shared);
  await poolOf([urls[0]]).publish(old);
  await until(() => events.length === 2);
  await poolOf([urls[1]]).publish(newer);
  await until(() => events.length === 3);
  expect(idsOf(events)).toEqual(idsOf([shared, old, newer]));
  expect(idsOf(await pool.query({}))).toEqual(idsOf([newer, shared]));
  expect(idsOf(await pool.query({ limit: 1 }))).toEqual([newer.id]);
});

test.each(['quic', 'tcp', 'ws'] as const)(
  'over %s, what is sent while the relay is away arrives once and in order',
  async (door) => {
    const store = new MemoryStore();
    const relay = await startRelay({ store });
    const [writer, reader] = [
      poolOf([relay.urls[door]], { key }),
      poolOf([relay.urls[door]], { backoff: { firstMs: 1000 } }),
    ];
    const subscription = await reader.subscribe({ kinds: [1] });
    const events = collected(subscription);
    await subscription.caughtUp;
    await relay.close();
    const sending = Array.from({ length: 50 }, (_, i) => writer.publish({ kind: 1, content: String(i) }));
    await restart(relay, { store });
    const sent = (await Promise.all(sending)).map(({ event }) => event);
    await until(() => events.length >= 50);
    expect(idsOf(events)).toEqual(idsOf(sent));
    expect(sent.every(({ createdAt }, i) => i === 0 || createdAt > sent[i - 1].createdAt)).toBe(true);
  },
);

test('saved cursors resume in another pool, and a relay with a new store is read from its start', async () => {
  const relay = await startRelay();
  const pool = poolOf([relay.urls.tcp], { key });
  const first = await pool.subscribe({});
  const sent = [(await pool.publish({ kind: 1 })).event, (await pool.publish({ kind: 1 })).event];
  for await (const _ of first) break;
  const events = collected(await poolOf([relay.urls.tcp]).subscribe({}, { after: first.cursors }));
  await until(() => events.length === 1);
  await relay.close();
  const [store, unseen] = [new MemoryStore(), key.sign({ kind: 1 })];
  await store.append([sent[1], unseen]);
  await restart(relay, { store });
  await until(() => events.length >= 2);
  expect(idsOf(events)).toEqual(idsOf([sent[1], unseen]));
});

test('a failed write and a rate limit are tried again', async () => {
  const store = new GatedStore();
  store.gate = async () => {
    if (store.groups.length < 3) throw new Error('the disk is full');
  };
  const pool = poolOf([(await startRelay({ store, rateLimit: 10, logLevel: 'silent' })).urls.tcp], { key });
  await Promise.all(Array.from({ length: 13 }, () => pool.publish({ kind: 1 })));
  expect(await logAll(store)).toHaveLength(13);
});

test('an urgent event does not wait behind a write that is stuck', async () => {
  const store = new GatedStore();
  const release = store.hold();
  const { urls, relay } = await startRelay({ store });
  const pool = poolOf([urls.quic], { key });
  const stuck = pool.publish({ kind: 1 });
  await until(() => store.groups.length === 1);
  expect((await pool.publish({ kind: 29_999 }, { urgent: true })).results[0].status).toBe('forwarded');
  expect(relay.gauges().connections).toEqual(new Map([['quic', 2]]));
  release();
  await stuck;
  pool.close();
  await until(() => relay.gauges().connections.size === 0);
});

test('timeouts, aborts, a wrong pinned key and closing each have their error', async () => {
  const silent = createServer((socket) => socket.on('error', () => {}).resume()).listen(0, '127.0.0.1');
  await once(silent, 'listening');
  cleanUp(() => void silent.close());
  const pool = poolOf([`tcp://127.0.0.1:${(silent.address() as any).port}`], { key });
  await expect(pool.publish({ kind: 1 }, { timeoutMs: 20 })).rejects.toMatchObject({ cause: expect.any(TimeoutError) });
  await expect(pool.query({}, { timeoutMs: 20 })).rejects.toThrow(TimeoutError);
  for (const signal of [AbortSignal.abort(), AbortSignal.timeout(10)]) {
    const calls = [pool.publish({ kind: 1 }, { signal }), pool.subscribe({}, { signal })];
    expect((await Promise.allSettled(calls)).map(({ reason }: any) => reason)).toEqual([signal.reason, signal.reason]);
  }
  const waiting = pool.publish({ kind: 1 });
  pool.close();
  await expect(waiting).rejects.toMatchObject({ cause: expect.any(ConnectionError) });
  await expect(pool.publish({ kind: 1 })).rejects.toThrow('the pool was closed');

  const pinned = poolOf([{ url: (await startRelay()).urls.quic, relayKey: 'ab'.repeat(32) }], { key });
  await expect(pinned.publish({ kind: 1 })).rejects.toMatchObject({ cause: expect.any(HandshakeError) });
  expect(() => poolOf(['ftp://x'])).toThrow('is not one of quic://host');
});

test('a relay that has gone silent is dialled again', async () => {
  const store = new GatedStore();
  const release = store.hold();
  const statuses: boolean[] = [];
  const onStatus = ({ connected }) => statuses.push(connected) === 3 && release();
  const pool = poolOf([{ url: (await startRelay({ store })).urls.tcp, silenceMs: 300 }], { key, onStatus });
  await pool.publish({ kind: 1 });
  expect([statuses.slice(0, 3), (await logAll(store)).length]).toEqual([[true, false, true], 1]);
});

test('the wait doubles up to its limit, and is spread over its upper half', () => {
  const spread = (random: number, failures: number) => {
    vi.spyOn(Math, 'random').mockReturnValueOnce(random);
    expect(backoffMs({ firstMs: 100, maxMs: 10_000 }, failures)).toBeCloseTo(
      (Math.min(100 * 2 ** failures, 10_000) * (1 + random)) / 2,
    );
  };
  fc.assert(fc.property(fc.double({ min: 0, max: 1, noNaN: true }), fc.oneof(fc.nat(8), fc.nat(5000)), spread));
});

test.each(['aether', 'nostr', 'anp2'] as const)(
  'a %s draft gets the work that its kind needs, and no other does',
  async (protocol) => {
    const pool = poolOf([(await startRelay({ pow: 10, powKinds: [0] })).urls.quic], { key: Key.generate(protocol) });
    // The first is signed before the relay has said what it wants.
    const events = [];
    for (const kind of [0, 0, 1]) events.push((await pool.publish({ kind, tags: [['t', '0'.repeat(20)]] })).event);
    expect(events.slice(0, 2).map(({ idBytes }) => leadingZeroBits(idBytes) >= 10)).toEqual([true, true]);
    expect(events.map(({ tags }) => tags.length)).toEqual(protocol === 'anp2' ? [3, 3, 1] : [2, 2, 1]);
  },
);

test('work can be given up, and too much is not begun', async () => {
  await expect(key.mine({ kind: 1 }, 60, { timeoutMs: 50 })).rejects.toThrow(TimeoutError);
  const pool = poolOf([(await startRelay({ pow: 60 })).urls.tcp], { key });
  await expect(pool.publish({ kind: 1 })).rejects.toMatchObject({
    cause: { code: 'pow_required', detail: { pow: 60 } },
  });
});

test('a view holds more than a page of state, and follows changes', async () => {
  const [store, ada] = [new MemoryStore(), author('ada')];
  const state = (d: number, time: number) =>
    ada.sign({ kind: 30_001, createdAt: BigInt(time), tags: [['d', String(d)]] });
  await store.append(Array.from({ length: 5200 }, (_, d) => state(d, d >> 3)));
  const pool = poolOf([(await startRelay({ store })).urls.tcp]);
  const view = await StateView.watch(pool, { kinds: [30_001] });
  expect(view.events).toHaveLength(5200);
  const [changed, newer] = [new Promise((resolve) => view.onChange(resolve)), state(7, 9999)];
  await pool.publish(newer);
  expect([await changed, view.get(ada.pubkey, 30_001, '7')]).toMatchObject([{ id: newer.id }, { id: newer.id }]);
});

test('a new pool reads a relay that is slow to connect', async () => {
  const [fast, slow] = [await startRelay(), await startRelay()];
  const { event } = await poolOf([slow.urls.tcp], { key }).publish({ kind: 1 });
  const path = Object.assign(await pathTo(slow), { holding: true });
  const pool = poolOf([fast.urls.tcp, path.url], { key });
  const found = pool.query({ kinds: [1] });
  for (const kind of [2, 3]) await pool.publish({ kind });
  path.release();
  expect(idsOf(await found)).toEqual([event.id]);
});

test.each(['down', 'holding'] as const)('a relay that joins late (%s) gives what it stored meanwhile', async (how) => {
  const [early, late] = [await startRelay(), await startRelay()];
  const path = Object.assign(await pathTo(late), { [how]: true });
  const writer = poolOf([late.urls.tcp], { key });
  const ago = (ms: number) => BigInt(Date.now() - ms) * 1_000_000n;
  await writer.publish({ kind: 1, content: 'before', createdAt: ago(how === 'down' ? 3_600_000 : 1000) });
  const subscription = await poolOf([early.urls.tcp, path.url]).subscribe({ kinds: [1] });
  const events = collected(subscription);
  for (const content of ['first', 'second']) await writer.publish({ kind: 1, content });
  path.down = false;
  path.release();
  await until(() => subscription.relaysRead === 2);
  await writer.publish({ kind: 1, content: 'backdated', createdAt: ago(3_600_000) });
  await until(() => events.length >= 3);
  expect(events.map(({ text }) => text)).toEqual(['first', 'second', 'backdated']);
});

test('cursors move past duplicates, and a relay that has none is read from its start', async () => {
  const [fast, slow] = [await startRelay(), await startRelay()];
  const path = await pathTo(slow);
  const pool = poolOf([fast.urls.tcp, path.url], { key });
  const subscription = await pool.subscribe({ kinds: [1] });
  const events = collected(subscription);
  await subscription.caughtUp;
  const before = subscription.cursors[path.url];
  path.holding = true;
  await pool.publish({ kind: 1, content: 'both' });
  await until(() => events.length === 1);
  path.release();
  await until(() => subscription.cursors[path.url] !== before);
  const { cursors } = subscription;
  subscription.close();
  await poolOf([slow.urls.tcp], { key }).publish({ kind: 1, content: 'one' });
  const resumed = async (after: typeof cursors) => {
    const again = await pool.subscribe({ kinds: [1] }, { after });
    const read = collected(again);
    await again.caughtUp;
    return read.map(({ text }) => text);
  };
  expect(await resumed(cursors)).toEqual(['one']);
  expect(await resumed({ [fast.urls.tcp]: cursors[fast.urls.tcp] })).toEqual(['both', 'one']);
});

test("a subscription outlives a session that another's request has ended", async () => {
  const path = await pathTo(await startRelay());
  path.alter = (text) => text.replace('"max_message_bytes":4', '"max_message_bytes":9');
  const lost: Error[] = [];
  const giveUp = new AbortController();
  const onStatus = ({ error }) => error && lost.push(error) && giveUp.abort();
  const pool = poolOf([path.url], { key, onStatus });
  const events = collected(await pool.subscribe({ kinds: [1] }));
  await expect(pool.subscribe({ tags: { t: ['x'.repeat(4_300_000)] } }, giveUp)).rejects.toThrow('aborted');
  const { event } = await pool.publish({ kind: 1 });
  await until(() => events.length > 0);
  expect([lost[0], idsOf(events)]).toEqual([expect.any(ConnectionError), [event.id]]);
});

test('an urgent lane that was refused is opened again', async () => {
  const { urls } = await startRelay({ maxConnectionsPerAddress: 2, rateLimit: 1000 });
  const [pool, other] = [poolOf([urls.tcp], { key }), await connect(urls.tcp)];
  await pool.publish({ kind: 1 });
  await expect(pool.publish({ kind: 1 }, { urgent: true, timeoutMs: 200 })).rejects.toThrow(QuorumError);
  other.close();
  expect((await pool.publish({ kind: 1 }, { urgent: true })).results[0].status).toBe('stored');
});

/** A draft whose id, unmined, does not begin with four zero bits. */
function unworked() {
  for (let createdAt = 1n; ; createdAt++)
    if (key.sign({ kind: 1, createdAt }).id[0] !== '0') return { kind: 1, createdAt };
}

test('a draft that a relay may have taken is not mined again', async () => {
  const store = new MemoryStore();
  const [strict, mute] = [await pathTo(await startRelay({ pow: 4 })), await pathTo(await startRelay({ store }))];
  strict.alter = (text) => text.replace('"pow":4', '"pow":0');
  const pool = poolOf([strict.url, mute.url], { key });
  await until(() => pool.relays.every(({ connected }) => connected));
  mute.holding = true;
  const failure = await pool.publish(unworked(), { timeoutMs: 300 }).catch((error) => error);
  mute.release();
  const { event, settled } = await pool.publish({ kind: 2 });
  await settled;
  expect(idsOf(await logAll(store))).toEqual([failure.event.id, event.id]);
});

test('a relay that is down does not keep a draft from being mined again', async () => {
  const down = Object.assign(await pathTo(await startRelay()), { down: true });
  const pool = poolOf([(await startRelay({ pow: 4 })).urls.tcp, down.url], { key });
  expect((await pool.publish(unworked(), { timeoutMs: Infinity })).event.id[0]).toBe('0');
});

test("a publish's timeout covers its mining", async () => {
  const pool = poolOf([(await startRelay({ pow: 60 })).urls.tcp], { key, maxPow: 60 });
  await until(() => pool.relays[0].connected);
  await expect(pool.publish({ kind: 1 }, { timeoutMs: 50 })).rejects.toThrow(TimeoutError);
  const nearlyOver = { timeoutMs: 3_600_000, startedAt: performance.now() - 3_599_950 };
  await expect(pool.publish({ kind: 1 }, pool.deadline(nearlyOver))).rejects.toThrow('within 3600000 ms');
});

test('calls that share a signal put one listener on it, and it ends them all', async () => {
  const pool = poolOf([(await startRelay()).urls.tcp], { key });
  const giveUp = new AbortController();
  const { signal } = giveUp;
  const listeners = () => getEventListeners(signal, 'abort').length;
  const dozen = <T>(call: () => Promise<T>) => Promise.all(Array.from({ length: 12 }, call));
  const publishing = dozen(() => pool.publish({ kind: 1 }, { signal }));
  const whilePublishing = listeners();
  await publishing;
  const afterwards = listeners();
  const subscriptions = await dozen(() => pool.subscribe({}, { signal }));
  expect([whilePublishing, afterwards, listeners()]).toEqual([1, 0, 1]);
  giveUp.abort();
  for (const each of subscriptions) await expect(each[Symbol.asyncIterator]().next()).rejects.toBe(signal.reason);
});
