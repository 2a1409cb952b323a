import { expect, test } from 'vitest';
import { MemoryStore } from '../../storage/index.js';
import { until } from '../support/doors.js';
import { startRelay } from '../support/relay.js';
import { sharesWorkAcrossNodes } from './across-nodes.js';
import { expectGroup, member, publishJobs, worker } from './support.js';

function sharedStore() {
  const store = new MemoryStore();
  return Object.assign(store, { shared: store });
}

sharesWorkAcrossNodes(async () => ({ store: sharedStore() }));

test('the work of a node that is cut off from the store goes to another, and its members are told once it is back', async () => {
  const [store, path] = [sharedStore(), { isCut: false }];
  const view = new Proxy(store, {
    get(_store, name) {
      const value = name === 'shared' ? view : store[name];
      if (typeof value !== 'function') return value;
      return (...parts) => (path.isCut ? Promise.reject(new Error('cut off')) : value.apply(store, parts));
    },
  });
  const [a, b] = [await startRelay({ store: view, logLevel: 'silent' }), await startRelay({ store })];
  const live = { name: 'live' };
  const [holder, sharer] = [await worker(a), await member(a, live)];
  await publishJobs(a, 1);
  await holder.next();
  const [heir, survivor] = [await worker(b), await member(b, live)];
  path.isCut = true;
  expect((await heir.next()).attempt).toBe(2);
  await expectGroup(b, { members: 1 });
  // The record of the member's leaving follows the same beat.
  await publishJobs(b, 1, { tags: [] });
  await publishJobs(b, 20);
  await until(() => survivor.events().length === 20);
  path.isCut = false;
  for (const one of [holder, sharer]) expect(await one.error()).toMatchObject({ code: 'internal', subId: 's' });
  expect((await holder.join({ durable: true })).type).toBe('subscribed');
});
