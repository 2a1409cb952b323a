import { npubEncode } from 'nostr-tools/nip19';
import { expect, test } from 'vitest';
import { keyOf } from '../carrier/samples.js';
import { ruledBy } from '../membrane/support.js';
import { call, nostrClient } from '../support/doors.js';
import { ada, at, information, note } from './support.js';

test('a request by ids with no limit gets them all, at every door that takes ids', async () => {
  const { urls, client, relay } = await ruledBy(undefined);
  const events = Array.from({ length: 520 }, (_, i) => note(ada, { createdAt: at(1000 + i) }));
  await relay.commit(events);
  const filter = { ids: events.map(({ id }) => id), protocols: ['nostr'] };
  const nostr = await nostrClient(urls.http);
  const { ids, end } = await nostr.request(filter);
  expect([ids.length, end[2], (await nostr.query({ ...filter, limit: 7 })).length]).toEqual([520, ['finish'], 7]);
  expect((await call(urls.http, '/v1/query', { filters: filter })).json.events).toHaveLength(520);
  expect(await client.query(filter)).toHaveLength(520);
});

test('with no limit, a page ends with a whole second, up to the largest limit', async () => {
  const { urls, relay } = await ruledBy(undefined);
  Object.assign(relay.limits, { defaultLimit: 5, maxLimit: 20 });
  const crowds = Object.entries({ 100: 3, 99: 14, 98: 2, 97: 1, 96: 2, 95: 4, 50: 25 });
  await relay.commit(
    crowds.flatMap(([time, count]) => Array.from({ length: count }, () => note(ada, { createdAt: at(Number(time)) }))),
  );
  const client = await nostrClient(urls.http);
  const page = (...filters: object[]) => client.request(...filters).then(({ ids, end }) => [ids.length, end[2]?.[0]]);
  expect(await page({})).toEqual([17, 'more']);
  expect(await page({}, { kinds: [1] })).toEqual([17, 'more']);
  expect(await page({ since: 99 })).toEqual([17, 'finish']);
  expect(await page({ limit: 5 })).toEqual([5, 'more']);
  // Asked again from the oldest second that it has, a client still gets further.
  expect(await page({ until: 99 })).toEqual([16, 'more']);
  expect(await page({ until: 98 })).toEqual([5, 'more']);
  expect((await page({ until: 60 }))[0]).toBe(20);
});

test('NIP-11 names the icon and the operator, and says when writing is restricted', async () => {
  const icon = 'https://relay.example/icon.png';
  const { urls, manage } = await ruledBy(undefined, { icon, operator: npubEncode(ada.pubkey) });
  const open = await information(urls.http);
  expect(open).toMatchObject({
    icon,
    pubkey: ada.pubkey,
    limitation: { auth_required: false, restricted_writes: false },
  });
  expect([open.software, open.supported_nips]).toEqual([undefined, expect.arrayContaining([17, 50, 59])]);
  await manage('allowkind', 1);
  const ruled = await ruledBy([{ name: 'own', when: `event.pubkey != '${keyOf('01').pubkey}'`, action: 'deny' }]);
  for (const { http } of [urls, ruled.urls, (await ruledBy(undefined, { pow: 4 })).urls])
    expect((await information(http)).limitation.restricted_writes).toBe(true);
});
