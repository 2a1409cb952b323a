import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { connect, Key } from '../../src/client/index.js';
import { onOneNode } from '../../src/network/cluster/lease.js';
import { MemoryStore } from '../../storage/index.js';
import { startCore } from '../relay/harness.js';
import { call, until } from '../support/doors.js';
import { startRelay, tempFolder } from '../support/relay.js';
import { actsAsOneRelay } from './one-relay.js';

function sharedStore() {
  const store = new MemoryStore();
  return Object.assign(store, { shared: store });
}

actsAsOneRelay(async () => ({ store: sharedStore() }));

test('a node with a key of its own, or a bus without a shared store, is refused', async () => {
  const [store, data] = [sharedStore(), tempFolder()];
  await startRelay({ store });
  writeFileSync(join(data, 'agent.key'), 'ab'.repeat(32));
  await expect(startRelay({ store, data })).rejects.toThrow(
    "agent.key is not the key that the store's other nodes use",
  );
  await expect(startRelay({ bus: ['nats://127.0.0.1:1'] })).rejects.toThrow('bus needs a store that the nodes share');
});

test("a subscription weighs as much as its filters' text, however few values that holds", async () => {
  const { urls } = await startRelay({ store: sharedStore(), rateLimit: 5000 });
  const body = JSON.stringify({ filters: { '#t': Array(9000).fill('x'.repeat(250)) } });
  const statuses = [];
  for (let i = 0; i < 12; i++) statuses.push((await call(urls.http, '/v1/subscriptions', body)).status);
  expect([statuses[0], statuses.at(-1)]).toEqual([200, 429]);
});

test('a node that cannot start a job leaves it to another', async () => {
  const [store, tried] = [sharedStore(), [] as string[]];
  const nodeOf = async (name: string) =>
    onOneNode((await startCore({ store, verifyWorkers: 1 })).relay, 'job', async () => {
      tried.push(name);
      if (name === 'broken') throw new Error('no');
      return async () => void tried.push('stopped');
    });
  const broken = await nodeOf('broken');
  await until(() => tried.length > 0);
  const sound = await nodeOf('sound');
  await until(() => tried.includes('sound'));
  await Promise.all([broken(), sound()]);
  expect(tried).toEqual(['broken', 'sound', 'stopped']);
});

/** One relay's view of a store that another can take the place of, as a restored backup does. */
function replaceable() {
  const place = { store: new MemoryStore() };
  const view = new Proxy(place.store, {
    get(_first, name) {
      const value = name === 'shared' ? view : place.store[name];
      return typeof value === 'function' ? value.bind(place.store) : value;
    },
  });
  return { place, view };
}

test.each([
  ['is behind', 2],
  ['has been filled past the node', 8],
])('a node halts once its restored store %s', async (_name, count) => {
  const [{ place, view }, key] = [replaceable(), Key.generate()];
  const { urls } = await startRelay({ store: view, logLevel: 'silent' });
  const client = await connect(urls.tcp);
  for (let i = 0; i < 5; i++) await client.publish(key.sign({ kind: 1 }));
  const restored = new MemoryStore();
  await restored.append(Array.from({ length: count }, () => key.sign({ kind: 1 })));
  place.store = restored;

  await expect(client.publish(key.sign({ kind: 1 }))).rejects.toThrow();
  expect((await client.closed).message).toMatch(/as when a backup is restored/);
  const health = await call(urls.http, '/healthz');
  expect([health.status, health.json.cause]).toEqual([503, expect.stringMatching(/must be restarted/)]);
  await expect(connect(urls.quic)).rejects.toThrow(/must be restarted/);
});

test.each([
  ['fails', () => Promise.reject(new Error('no route to the database')), /cannot be reached: no route/],
  ['hangs', (release) => release, /has not answered/],
])('/healthz is 503 while the store %s', async (_name, read, cause) => {
  const store = new MemoryStore();
  const { urls } = await startRelay({ store });
  let release;
  const released = new Promise((resolve) => {
    release = resolve;
  });
  const broken = vi.spyOn(store, 'readState').mockImplementation(() => read(released));
  const { status, json } = await call(urls.http, '/healthz');
  expect([status, json]).toEqual([503, { status: 'unavailable', cause: expect.stringMatching(cause) }]);
  broken.mockRestore();
  release();
  expect((await call(urls.http, '/healthz')).json).toEqual({ status: 'ok' });
});
