import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { mirrorTags } from '../../src/event/copies.js';
import { DEFAULT_LIMITS } from '../../src/relay/limits.js';
import { author, filterOf } from '../support/records.js';
import { times } from '../support/unsigned.js';
import { connect, GatedStore, startCore } from './harness.js';

const [ada, bob] = [author('ada', 'nostr'), author('bob', 'nostr')];

test.each([
  ['counts keys', {}],
  ['cannot count', { count: undefined }],
])('with a store that %s, a count has only what its reader could get', async (_, changes) => {
  const { relay } = await startCore({ store: Object.assign(new GatedStore(), changes) });
  const { peer, publishAll } = connect(relay);
  const [kept, deleted] = [ada.sign(), ada.sign()];
  const mirrors = [kept, deleted].map((note) => author('bridge').sign({ tags: mirrorTags(note), content: note.text }));
  const [message, request] = [
    ada.sign({ kind: 4, tags: [['p', bob.pubkey]] }),
    ada.sign({ kind: 5, tags: [['e', deleted.id]] }),
  ];
  await publishAll([kept, deleted, ...mirrors, message, request, bob.sign()]);
  const count = (json: object) => peer.count([filterOf(json)]);
  expect([await count({}), await count({ kinds: [1] }), await count({ '#p': [bob.pubkey] })]).toEqual([4, 3, 0]);
  relay.addPolicy({ mayRead: ({ pubkey }) => pubkey !== ada.pubkey });
  expect(await count({})).toBe(1);
});

test("time spent waiting for the store does not make a query too large, and the store's own work does", async () => {
  const { relay, store } = await startCore({ limits: { ...DEFAULT_LIMITS, maxQueryMs: 10 } });
  const query = store.query.bind(store);
  let workMs = 1;
  vi.spyOn(store, 'query').mockImplementation(async (request) => ({ ...(await sleep(15, query(request))), workMs }));
  const ask = () => connect(relay).subscribe(times(4, (kind) => ({ kinds: [kind] }))).caughtUp;
  await expect(ask()).resolves.toBeTypeOf('string');
  expect(vi.mocked(store.query).mock.calls.map(([{ spentMs }]) => spentMs)).toEqual([0, 0, 0, 0]);
  workMs = 6;
  await expect(ask()).rejects.toMatchObject({ code: 'too_large' });
});
