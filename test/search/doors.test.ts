import { once } from 'node:events';
import { expect, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { connect, consume, type EventRecord, Key } from '../../src/client/index.js';
import { FORMATS } from '../../src/wire/messages.js';
import { MemoryStore } from '../../storage/index.js';
import { relayWith } from '../federation/support.js';
import { ruledBy } from '../membrane/support.js';
import { call, nostrClient, plain, sse, until } from '../support/doors.js';
import { poolOf } from '../support/pool.js';
import { author, idsOf, SECOND } from '../support/records.js';
import { cleanUp, startRelay } from '../support/relay.js';

const [ada, nostr] = [author('ada'), author('ada', 'nostr')];
const next = async (subscription: AsyncIterable<EventRecord>) =>
  (await subscription[Symbol.asyncIterator]().next()).value.id;
const nips = async (url: string) =>
  (await call(url, '/', undefined, { headers: { Accept: 'application/nostr+json' } })).json.supported_nips;

test.each(FORMATS)('in %s a search holds for stored, live and resumed events', async (format) => {
  const client = await connect((await startRelay()).urls.tcp, { format });
  cleanUp(() => client.close());
  const [stored, live] = [ada.sign({ content: 'Café in 東京' }), ada.sign({ kind: 20_000, content: '東京都 CAFE' })];
  for (const event of [ada.sign({ content: 'café' }), stored]) await client.publish(event);
  const filter = { search: 'cafe 東京 language:ja' };
  const subscription = await client.subscribe(filter);
  for (const event of [ada.sign({ content: '東京' }), live]) await client.publish(event);
  expect(idsOf(await client.query(filter))).toEqual([stored.id]);
  expect([await next(subscription), await next(await client.subscribe(filter, { after: '0' }))]).toEqual([
    live.id,
    stored.id,
  ]);
});

test.each(['on', 'off'] as const)('with the index %s, Nostr clients search, count and listen', async (search) => {
  const { urls } = await startRelay({ search });
  const [client, writer] = [await nostrClient(urls.http), await nostrClient(urls.http)];
  const events = ['прилив', 'отлив', 'ПРИЛИВ!'].map((content, i) =>
    nostr.sign({ content, createdAt: BigInt(i) * SECOND }),
  );
  for (const event of events.slice(0, 2)) await writer.publish(event);
  expect((await client.request({ search: 'прилив' })).ids).toEqual([events[0].id]);
  for (const event of [nostr.sign(), events[2]]) await writer.publish(event);
  expect((await client.next())[2].id).toBe(events[2].id);
  expect((await client.ask('COUNT', 'c', { search: 'прилив', kinds: [1] }))[2].count).toBe(2);
  expect((await client.request({ search: 'a'.repeat(1025) })).end).toEqual([
    'CLOSED',
    's',
    expect.stringContaining('1024'),
  ]);
  expect((await nips(urls.http)).includes(50)).toBe(search === 'on');
  expect(String((await call(urls.http, '/metrics')).bytes).includes('\naether_search_unindexed_events 4')).toBe(
    search === 'on',
  );
});

test('/v1 pages through a search, and streams one', async () => {
  const { urls } = await startRelay();
  const filters = { search: 'tide', limit: 2 };
  await call(urls.http, '/v1/subscriptions', { subscription_id: 's', filters: { search: 'tide' } });
  const events = [1n, 2n, 3n].map((createdAt) => ada.sign({ content: 'a tide', createdAt }));
  for (const event of [ada.sign(), ...events]) await call(urls.http, '/v1/events', event.json);
  const first = (await call(urls.http, '/v1/query', { filters })).json;
  const second = (await call(urls.http, '/v1/query', { filters, page: first.next })).json;
  expect([...first.events, ...second.events].map(({ event_id }) => event_id)).toEqual(idsOf(events).reverse());
  const streamed = await (await sse(`${urls.http}/v1/stream?subscription_id=s`)).take(3);
  expect(streamed.map(({ data }) => data.event.event_id)).toEqual(idsOf(events));
  expect((await call(urls.http, '/v1/query', { filters: { search: 7 } })).status).toBe(400);
});

test('a search finds nothing that its reader could not otherwise get', async () => {
  const { client, urls, manage } = await ruledBy([{ name: 'hold', when: 'event.kind == 9', action: 'quarantine' }]);
  const [open, banned] = [nostr.sign({ content: 'plan' }), author('eve', 'nostr').sign({ content: 'plan' })];
  for (const event of [open, banned, nostr.sign({ kind: 4, content: 'plan' })]) await client.publish(event);
  await client.publish(nostr.sign({ kind: 9, content: 'plan' })).catch(() => {});
  await manage('banevent', banned.id);
  const reader = await nostrClient(urls.http);
  expect(await reader.query({ search: 'plan' })).toEqual([open.id]);
  expect((await reader.ask('COUNT', 'c', { search: 'plan' }))[2].count).toBe(1);
  expect(idsOf(await client.query({ search: 'plan', protocols: ['aether', 'nostr'] }))).toEqual([open.id]);
});

test("a store of one's own that has never heard of search still gives right answers", async () => {
  const inner = new MemoryStore();
  const blind = (filter) => ({ ...filter, search: undefined });
  const store = {
    id: inner.id,
    get head() {
      return inner.head;
    },
    ...Object.fromEntries(
      ['append', 'expired', 'remove', 'readState', 'writeState', 'close'].map((name) => [
        name,
        inner[name].bind(inner),
      ]),
    ),
    query: (request) => inner.query({ ...request, filter: blind(request.filter) }),
    log: (request) => inner.log({ ...request, filters: request.filters.map(blind) }),
  };
  const { urls } = await startRelay({ store });
  const [client, wanted] = [await nostrClient(urls.http), nostr.sign({ content: 'tide', createdAt: SECOND })];
  for (const event of [nostr.sign(), wanted, nostr.sign()]) await client.publish(event);
  expect(await client.query({ search: 'tide', limit: 1 })).toEqual([wanted.id]);
  expect((await client.ask('COUNT', 'c', { search: 'tide' }))[2].count).toBe(1);
  await call(urls.http, '/v1/subscriptions', {
    subscription_id: 's',
    filters: { search: 'tide', protocols: ['nostr'] },
  });
  const stream = await sse(`${urls.http}/v1/stream?subscription_id=s`, { 'Last-Event-ID': '0' });
  expect((await stream.take(1))[0].data.event.id).toBe(wanted.id);
  const [pool, jobs] = [poolOf(urls.tcp, { key: Key.generate() }), [] as string[]];
  await consume(pool, 'tides', { search: 'tide', protocols: ['nostr'] }, ({ id }) => void jobs.push(id), {
    after: '0',
  });
  await until(() => jobs.length > 0);
  expect(jobs).toEqual([wanted.id]);
});

test('phrases weigh enough that one connection cannot have every event scanned thousands of times', async () => {
  const { client } = await ruledBy(undefined);
  const filters = (count: number) => Array.from({ length: count }, (_, i) => ({ search: `"a ${i}"` }));
  (await client.subscribe(filters(32))).close();
  await expect(client.subscribe(filters(41))).rejects.toMatchObject({ code: 'too_large' });
});

test('mirrors by a search take only its matches, from either kind of peer', async () => {
  const source = await relayWith([]);
  const wanted = [ada, nostr].map((key) => key.sign({ content: 'Tide tables' }));
  for (const event of [ada.sign(), nostr.sign(), ...wanted]) await source.client.publish(event);
  const peer = { direction: 'down', filters: { search: 'tide' } };
  const native = await relayWith([{ ...peer, url: source.urls.ws }]);
  const byNostr = await relayWith([{ ...peer, url: source.nostrUrl, speaks: 'nostr' }]);
  await until(async () => (await native.ids()).length >= 2 && (await byNostr.ids()).length >= 1);
  expect([await native.ids(), await byNostr.ids()]).toEqual([idsOf(wanted).sort(), [wanted[1].id]]);
  expect([...native.logged, ...byNostr.logged].join()).not.toContain('not asked for');
});

async function pretendRelay(limits: object, events: EventRecord[]) {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 }).on('connection', (socket) => {
    const send = (message: object) => socket.send(JSON.stringify(message));
    socket.on('message', (bytes) => {
      const { type, sub_id } = JSON.parse(String(bytes));
      if (type === 'hello') send({ type: 'welcome', version: 1, format: 'json', limits });
      if (type !== 'subscribe') return;
      send({ type: 'subscribed', sub_id });
      for (const event of events) send({ type: 'event', sub_id, event: plain(event) });
      send({ type: 'eose', sub_id });
    });
  });
  await once(server, 'listening');
  const client = await connect(`ws://127.0.0.1:${server.address().port}`, { format: 'json', noise: false });
  cleanUp(() => server.close());
  cleanUp(() => client.close());
  return client;
}

test('the SDK asks no relay that lacks search, and passes on no event that lacks the words', async () => {
  const events = ['calm', 'tide'].map((content) => Key.generate().sign({ kind: 1, content, createdAt: 1n }));
  await expect((await pretendRelay({}, events)).query({ search: 'tide' })).rejects.toThrow('has no search');
  const client = await pretendRelay({ max_search_length: 1024 }, events);
  expect(idsOf(await client.query({ search: 'tide' }))).toEqual([events[1].id]);
  await expect(client.query({ search: 'tide', kinds: [2] })).rejects.toThrow('matches no filter');
});
