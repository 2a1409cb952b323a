import { expect, test } from 'vitest';
import { History } from '../../gateways/status/history.js';
import { Latencies, quantileMs } from '../../gateways/status/latencies.js';
import { Probe } from '../../gateways/status/probe.js';
import { Key } from '../../src/client/index.js';
import { readPeers } from '../../src/network/federation/peers-file.js';
import { lineTo, relayWith } from '../federation/support.js';
import { admin, fileOf, outcome, ruledBy } from '../membrane/support.js';
import { call, until } from '../support/doors.js';
import { forge } from '../support/records.js';
import { startRelay } from '../support/relay.js';
import { canMakeDisks, smallDisk } from '../support/small-disk.js';
import { connectionTo, publishJobs, worker } from '../work/support.js';
import { ask, figuresOf, scrape, sessionOf, stickyStore } from './support.js';

const ada = Key.generate();
const eventually = <Value>(look: () => Promise<Value>) => expect.poll(look, { timeout: 30_000, interval: 100 });

test('the first visitor sees what happened before they came', async () => {
  const relay = await ruledBy(undefined);
  await Promise.all(Array.from({ length: 400 }, () => relay.client.publish(ada.sign({ kind: 1 }))));
  await outcome(relay.client.publish(forge(ada.sign({ kind: 1 }))));
  await call(relay.urls.http, '/v1/events', '{}');
  const totalsIn = async (range: string) => {
    const { points } = (await ask(relay, `?range=${range}`)).json.figures.history;
    const total = (figure) => points.reduce((sum, point) => sum + (figure(point) ?? 0), 0);
    return [
      total((point) => point.accepted),
      total((point) => point.refusals.validation_failed),
      total((point) => point.refusals.invalid_event),
      total((point) => point.publish_p99_ms) > 0,
    ];
  };
  for (const range of ['5m', '1h', '24h']) await eventually(() => totalsIn(range)).toEqual([400, 1, 1, true]);
});

test('a history is bounded, and a point keeps the worst of its samples', () => {
  const counts = new Latencies().counts;
  const sample = (i: number): any => ({
    at: i,
    uptimeMs: 2000 * i,
    accepted: 3 * i,
    deliveries: 0,
    refusals: new Map(),
    cpuMs: 0,
    latencies: { publish: counts, commit: counts, query: counts },
    levels: { connections: i === 5003 ? 99 : 1, free_bytes: i === 5003 ? 5 : 50, store_bytes: null },
  });
  const history = new History('1h', sample(0));
  for (let i = 1; i <= 5014; i++) history.add(sample(i));
  expect(history.points).toHaveLength(181);
  expect(history.points.slice(-2)).toMatchObject([
    { at: 5010, ms: 20_000, accepted: 30, connections: 99, free_bytes: 5, store_bytes: null, publish_p99_ms: null },
    { at: 5014, ms: 8000, accepted: 12, connections: 1, free_bytes: 50 },
  ]);
});

test('quantiles fall in the right bucket, and leave out what came before', () => {
  const latencies = new Latencies();
  latencies.add(100_000);
  const before = latencies.counts.slice();
  for (let i = 0; i < 100; i++) latencies.add(i < 98 ? 0.25 : 45);
  expect([0.49, 0.99].map((share) => quantileMs(before, latencies.counts, share))).toEqual([0.225, 45]);
  expect([0.0001, 0.00025, 0.05, 5, Infinity].map((seconds) => latencies.within(seconds))).toEqual([
    0, 98, 100, 100, 101,
  ]);
});

test('a probe measures once for all who ask, and knows nothing after a failure', async () => {
  let calls = 0;
  const probe = new Probe(async () => (++calls === 2 ? Promise.reject(new Error('broken')) : calls), 0);
  expect([await Promise.all([probe.read(), probe.read()]), await probe.read(), await probe.read()]).toEqual([
    [1, 1],
    undefined,
    3,
  ]);
});

test.each(['sqlite', 'rocksdb', 'leveldb', 'memory'])('the size of a %s store follows its events', async (storage) => {
  const relay = await ruledBy(undefined, { storage });
  const {
    aether_store_bytes: before,
    aether_disk_free_bytes: free,
    aether_disk_size_bytes: size,
  } = await scrape(relay);
  expect(free > 0 && free <= size).toBe(true);
  for (let i = 0; i < 16; i++)
    await relay.client.publish(ada.sign({ kind: 1, content: crypto.getRandomValues(new Uint8Array(65_536)) }));
  await eventually(async () => (await figuresOf(relay)).store.bytes).toBeGreaterThan(before + 900_000);
});

test("a store of the program's own has no size, and not a size of 0", async () => {
  const relay = await startRelay({ store: stickyStore().store });
  expect((await figuresOf(relay)).store).toMatchObject({ backend: 'own', bytes: null });
  expect(await scrape(relay)).not.toHaveProperty('aether_store_bytes');
});

test('while the store is stuck, the console, the sign-in and the metrics answer, and say so', async () => {
  const { store, stick, free } = stickyStore('append', 'query', 'log', 'readState', 'wordIndexState');
  const relay = await ruledBy(undefined, { store });
  stick();
  const publishing = relay.client.publish(ada.sign({ kind: 1 }));
  await eventually(async () => (await figuresOf(relay)).problems).toEqual(
    expect.arrayContaining([
      'The relay cannot serve: its store fails or does not answer.',
      'Events are waiting, and none has been stored for several seconds.',
    ]),
  );
  const session = await sessionOf(relay, admin);
  expect((await figuresOf(relay, session)).problems[0]).toContain('has not answered for 3000 ms');
  expect((await ask(relay, '/admin', session)).json.clients.total).toBe(1);
  expect((await scrape(relay)).aether_store_up).toBe(0);
  free();
  await publishing;
  await eventually(async () => (await scrape(relay)).aether_store_up).toBe(1);
});

test('a relay that has all its connections still shows an admin who has them', async () => {
  const relay = await ruledBy(undefined, { maxConnections: 10 });
  await until(async () => /rate_limited/.test(String(await outcome(connectionTo(relay)))));
  const session = await sessionOf(relay, admin);
  expect((await figuresOf(relay, session)).evictions).toEqual({ too_many_connections: 1 });
  expect((await ask(relay, '/admin', session)).json.clients.rows).toContainEqual(
    expect.objectContaining({ door: 'tcp' }),
  );
});

test.skipIf(!canMakeDisks)('a full disk is named', async () => {
  const { data, fill } = smallDisk(32);
  const relay = await ruledBy(undefined, { storage: 'sqlite', data });
  fill();
  expect(await outcome(relay.client.publish(ada.sign({ kind: 1 })))).toMatch(/^internal/);
  await eventually(async () => (await figuresOf(relay)).problems).toEqual([
    expect.stringContaining('The disk is full'),
    expect.stringContaining('1 request failed inside the relay'),
  ]);
});

test("a group's backlog is counted with members and without", async () => {
  const relay = await startRelay();
  const member = await worker(relay, { maxPending: 2 });
  await publishJobs(relay, 7);
  await eventually(async () => (await figuresOf(relay)).groups.rows).toMatchObject([
    { members: 1, backlog: 5, held: 2 },
  ]);
  expect((await scrape(relay))['aether_group_backlog_events{attended="true"}']).toBe(5);
  await member.ask({ type: 'unsubscribe', subId: 's' });
  await eventually(async () => (await scrape(relay))['aether_group_backlog_events{attended="false"}']).toBe(7);
  expect((await figuresOf(relay)).problems).toContain('Jobs are waiting in 1 durable group with no member.');
});

test.each([
  ['aether', 'both'],
  ['nostr', 'both'],
  ['anp2', 'up'],
] as const)('the lag behind a peer that speaks %s grows while it is cut off, and ends', async (speaks, direction) => {
  const line = await lineTo((await startRelay()).urls.http);
  const url = { aether: `${line.ws}/v1/ws`, nostr: line.ws, anp2: line.http }[speaks];
  const near = await relayWith([{ name: 'far', url, speaks, direction }]);
  const [key, peers] = [Key.generate(speaks), async () => (await figuresOf(near)).peers];
  const level = [
    { state: 'live', lag_ms: 0, behind: 0 },
    ...(direction === 'both' ? [{ state: 'live', lag_ms: 0, behind: null }] : []),
  ];
  await near.client.publish(key.sign({ kind: 1 }));
  await eventually(peers).toMatchObject(level);
  line.cut();
  for (const content of 'abc') await near.client.publish(key.sign({ kind: 1, content }));
  await until(async () => (await peers()).every(({ state, lag_ms }) => state === 'interrupted' && lag_ms > 100));
  const metrics = await scrape(near);
  expect(['up', 'unsent_events'].map((name) => metrics[`aether_peer_${name}{peer="far",direction="up"}`])).toEqual([
    0, 3,
  ]);
  expect(metrics['aether_peer_lag_seconds{peer="far",direction="up"}']).toBeGreaterThan(0.1);
  line.up = true;
  await eventually(peers).toMatchObject(level);
});

test('a peer that is connected but does not answer has a lag too', async () => {
  const { store, stick, free } = stickyStore('append');
  const near = await relayWith([{ url: (await startRelay({ store })).urls.tcp, direction: 'up' }]);
  const peer = async () => (await figuresOf(near)).peers[0];
  await eventually(peer).toMatchObject({ state: 'live' });
  stick();
  await near.client.publish(ada.sign({ kind: 1 }));
  await until(async () => (await peer()).lag_ms > 100);
  expect(await peer()).toMatchObject({ state: 'live', behind: 1 });
  free();
  await eventually(peer).toMatchObject({ lag_ms: 0, behind: 0 });
});

test("in a cluster, one node reports a peer, and the other says that it is another's", async () => {
  const { store } = stickyStore();
  const peers = [{ url: (await startRelay()).urls.tcp, direction: 'up' }];
  const options = { store: Object.assign(store, { shared: store }) };
  const nodes = [await relayWith(peers, options), await relayWith(peers, options)];
  const states = async () =>
    (await Promise.all(nodes.map((node) => figuresOf(node)))).map(({ peers }) => peers[0].state);
  await eventually(async () => (await states()).sort()).toEqual(['elsewhere', 'live']);
  await eventually(async () => (await figuresOf(nodes[1])).cluster).toEqual({ behind: 0, bus_up: null });
});

test.each([
  [['a', 'a'], 'peers.1: an earlier peer has the name "a"'],
  [['2'], 'must be a letter'],
])('peers named %j are refused', (names, message) => {
  const peers = names.map((name) => ({ name, url: 'tcp://127.0.0.1:1', direction: 'up' }));
  expect(() => readPeers(fileOf({ peers }))).toThrow(message);
});
