import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { onOneNode } from '../../src/network/cluster/lease.js';
import { MemoryStore } from '../../storage/index.js';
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
  const nodeOf = (name: string) =>
    onOneNode({ store, report() {} } as any, 'job', async () => {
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
