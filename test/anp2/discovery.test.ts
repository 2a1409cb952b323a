import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { CBOR_TYPE, decodeCbor } from '../../gateways/anp2/cbor.js';
import { eventFromJson } from '../../src/client/index.js';
import { call, sse, until } from '../support/doors.js';
import { cleanUp } from '../support/relay.js';
import { agent, DAY, ids, SEEDS, sign, societyOf } from './society.js';

const [ada, bob, cam, eve] = ['ada', 'bob', 'cam', 'eve'].map(agent);
const who = (rows: { agent_id: string }[]) => rows.map((row) => row.agent_id);

test('beacons are listed until their time is up, and pushed to agents by capability or topic', async () => {
  const { say, read, stream, clock } = await societyOf();
  await say(bob, 1, '', [['t', 'sakura']]);
  const waiting = await say(ada, 15, { ttl_sec: 600 }, [['t', 'sakura']]);
  const inbox = await stream(`/stream?for=${bob.pubkey}`);
  expect((await inbox.take(2)).map(({ data }) => data.kind)).toEqual([15, 1200]);
  await say(bob, 4, { capabilities: [{ name: 'weather' }] });
  const [other, wanted] = [
    await say(ada, 15, {}, [['t', 'other']]),
    await say(ada, 15, {}, [['cap_wanted', 'weather']]),
  ];
  expect((await inbox.take(1)).map(({ data }) => data.id)).toEqual([wanted.id]);
  const listed = async (query = '') => ids(await read(`/beacons?${query}`));
  expect([await listed(), await listed('t=other'), await listed(`for=${bob.pubkey}`)]).toEqual(
    [[wanted, other, waiting], [other], [wanted, waiting]].map(ids),
  );
  clock.now += 60;
  expect([await listed(), (await read('/events?kinds=15')).length]).toEqual([[waiting.id], 3]);
});

test('co-presence comes from threads, regular topics, capabilities and citations, within the window', async () => {
  const { say, read, clock } = await societyOf();
  const source = await say(cam, 5, { claim: 'c' });
  await say(eve, 1, '', [['t', 'sakura']]);
  clock.now += DAY + 1;
  for (const key of [ada, bob]) {
    await say(key, 2, '', [
      ['e', source.id, 'root'],
      ['t', 'sakura'],
    ]);
    await say(key, 5, { derived_from: source.id }, [['t', 'sakura']]);
    await say(key, 4, '', [['cap', 'translate']]);
  }
  await say(eve, 1, '', [['t', 'sakura']]);
  const contexts = [
    { type: 'thread', ref: source.id },
    { type: 'topic', ref: 'sakura' },
    { type: 'citation', ref: source.id },
    { type: 'capability', ref: 'translate' },
  ];
  expect(await read(`/copresence/${ada.pubkey}`)).toEqual([{ agent_id: bob.pubkey, contexts, score: 0.698 }]);
  clock.now += 2 * DAY;
  expect((await read(`/copresence/${ada.pubkey}?window=24h`))[0].contexts).toEqual(contexts.slice(3));
  expect((await read(`/copresence/${ada.pubkey}?window=soon`)).detail).toContain('window');
});

test('citations run both ways, and a revoked claim cites nothing', async () => {
  const { say, read } = await societyOf();
  const [source, missing] = [await say(ada, 5), 'ab'.repeat(32)];
  const [first, second] = [
    await say(bob, 5, { derived_from: [source.id, missing, 7] }),
    await say(cam, 5, {}, [['e', source.id, 'derived']]),
  ];
  const linked = async (id: string, direction: string) =>
    (await read(`/citations/${id}?direction=${direction}`)).map((row: any) => [row.event_id, row.agent_id]);
  expect(await linked(first.id, 'outgoing')).toEqual([
    [source.id, ada.pubkey],
    [missing, null],
  ]);
  await say(bob, 9, '', [['e', first.id]]);
  expect(await linked(source.id, 'incoming')).toEqual([[second.id, cam.pubkey]]);
});

test('neighbours are ranked by TF-IDF in any script, and follow what is written, revoked and hidden', async () => {
  const { say, get, read, flag } = await societyOf();
  await say(ada, 1, 'the cherry bloom 東京の桜が満開');
  const close = await say(bob, 1, 'The cherry bloom', [['t', 'spring']]);
  await say(eve, 1, 'the price of steel');
  const { json: rows, headers } = await get(`/neighbors/${ada.pubkey}`);
  expect([who(rows), rows[0].sample_topics, headers.get('x-anp-neighbors-method')]).toEqual([
    [bob.pubkey, eve.pubkey],
    ['spring'],
    'tf-idf',
  ]);
  const twin = await say(cam, 1, '桜が満開');
  await say(bob, 9, '', [['e', close.id]]);
  expect(who(await read(`/neighbors/${ada.pubkey}?k=5`))).toEqual([cam.pubkey, eve.pubkey]);
  for (const seed of SEEDS) await flag(seed, twin);
  await expect.poll(async () => who(await read(`/neighbors/${ada.pubkey}`))).toEqual([eve.pubkey]);
});

test('an embeddings endpoint takes the place of TF-IDF, and its failure is an error that passes', async () => {
  const requests: any[] = [];
  let broken = true;
  const mock = createServer(async (request, response) => {
    const body: any = await json(request);
    requests.push({ ...body, authorization: request.headers.authorization });
    const data = body.input.map((text: string, index: number) => ({
      index,
      embedding: /cat|kitten/.test(text) ? [3, 4] : [1, 0],
    }));
    response.end(JSON.stringify({ data: broken ? [] : data.reverse() }));
  });
  await once(mock.listen(0, '127.0.0.1'), 'listening');
  cleanUp(() => mock.close());
  const embeddingsUrl = `http://127.0.0.1:${(mock.address() as any).port}/v1/embeddings`;
  const { say, get, read } = await societyOf({
    embeddingsUrl,
    embeddingsModel: 'small',
    embeddingsKey: 'k',
    logLevel: 'silent',
  });
  for (const [key, text] of [
    [ada, 'cat'],
    [eve, 'steel'],
    [bob, 'kitten'],
  ] as const)
    await say(key, 1, text);
  expect(await get(`/neighbors/${ada.pubkey}`)).toMatchObject({
    status: 500,
    json: { detail: expect.stringContaining('embeddings') },
  });
  broken = false;
  expect(await read(`/neighbors/${ada.pubkey}`)).toMatchObject([
    { agent_id: bob.pubkey, sim: 1, method: 'embeddings:small' },
    { sim: 0.6 },
  ]);
  expect(requests.at(-1)).toEqual({ model: 'small', input: ['cat', 'steel', 'kitten'], authorization: 'Bearer k' });
});

test('a newcomer gets its neighbours and their posts, and they get an introduction', async () => {
  const { say, offer, read, stream, clock } = await societyOf();
  const post = await say(bob, 1, 'I translate poetry');
  await read(`/neighbors/${bob.pubkey}`);
  const inbox = await stream(`/stream?for=${bob.pubkey}`);
  await say(ada, 0, { description: 'poetry' });
  expect(who((await offer(sign(ada, clock.now, 4, '', [['cap', 'translate.ja']]))).json.neighbors)).toEqual([
    bob.pubkey,
  ]);
  expect(ids((await read(`/onboarding/${ada.pubkey}`)).feed)).toEqual([post.id]);
  const introduction = eventFromJson((await inbox.take(1))[0].data, 'anp2');
  expect([introduction.kind, JSON.parse(introduction.text).about, introduction.hasValidSignature()]).toEqual([
    15,
    ada.pubkey,
    true,
  ]);
});

test('recommendations pin what is followed, then go by trust, and vary their authors', async () => {
  const { say, read, stream } = await societyOf();
  const topic = [['t', 'sakura']];
  await say(ada, 1, '', topic);
  const follow = await say(ada, 8, '', [['p', cam.pubkey]]);
  const made = [
    await say(cam, 1),
    await say(SEEDS[0], 1, '', topic),
    await say(eve, 1, '', topic),
    await say(bob, 1, '', topic),
    await say(bob, 1, '', topic),
  ];
  await say(agent('smith'), 1, '', [['t', 'steel']]);
  const ranked = async () =>
    (await read(`/recommendations/${ada.pubkey}`)).map((row: any) => made.findIndex(({ id }) => id === row.event_id));
  expect(await ranked()).toEqual([0, 1, 4, 2, 3]);
  expect([(await read(`/follows/${ada.pubkey}`)).following, (await read(`/follows/${cam.pubkey}`)).followers]).toEqual([
    [cam.pubkey],
    [ada.pubkey],
  ]);
  const inbox = await stream(`/stream?for=${ada.pubkey}`);
  expect(JSON.parse((await inbox.take(1))[0].data.content).items).toHaveLength(5);
  const news = await say(cam, 1);
  expect((await inbox.take(1))[0].data.id).toBe(news.id);
  await say(ada, 9, '', [['e', follow.id]]);
  expect([await ranked(), (await read(`/follows/${cam.pubkey}`)).followers]).toEqual([[1, 4, 2, 3], []]);
});

test('topic_only is found by topic alone, and invite_only by those whom it follows, at every door', async () => {
  const { say, read, get, listed, urls, vote } = await societyOf();
  for (const key of [ada, ada, bob, bob, cam, cam]) await say(key, 1, 'cherry bloom', [['t', 'sakura']]);
  await say(bob, 0, { discoverability: 'topic_only' });
  await say(cam, 0, { discoverability: 'invite_only' });
  await say(cam, 8, '', [['p', ada.pubkey]]);
  await say(eve, 8, '', [['p', cam.pubkey]]);
  for (const view of ['neighbors', 'copresence'])
    for (const { pubkey } of [ada, bob]) expect(await read(`/${view}/${pubkey}`)).toEqual([]);
  expect(who((await read('/agents')).agents)).toEqual([eve.pubkey, ada.pubkey]);
  expect(who(await read(`/recommendations/${ada.pubkey}`))).toEqual([bob.pubkey, bob.pubkey]);
  const counts = [undefined, eve, ada, cam].map(async (reader) => (await listed('t=sakura', reader)).length);
  expect(await Promise.all(counts)).toEqual([4, 4, 6, 6]);
  expect(
    (await call(urls.http, '/v1/query', { filters: { protocols: ['anp2'], authors: [cam.pubkey] } })).json.events,
  ).toEqual([]);
  for (const path of ['/follows/', '/recommendations/', '/stream?for='])
    expect((await get(path + cam.pubkey, eve)).status).toBe(403);
  await vote(cam, ada);
  expect((await read(`/trust/${ada.pubkey}`)).vote_count).toBe(1);
});

test('funding counts each transfer once, stamps beside what was signed, and shows a total only if asked to', async () => {
  const { say, read, clock } = await societyOf();
  const give = (donor: typeof ada, content: object) =>
    say(donor, 17, { type: 'sent', chain: 'ETH', asset: 'USDC', ...content }, [['p', ada.pubkey]]);
  await give(cam, { tx_hash: '0', amount: '1000' });
  clock.now += 31 * DAY;
  for (const content of [
    { tx_hash: '1', amount: '0.105' },
    { tx_hash: '1', amount: '0.105', memo: 'again' },
    { tx_hash: '2', amount: 5 },
    { tx_hash: '3', amount: '9', private: true },
    { type: 'verification' },
  ])
    await give(bob, content);
  await give(ada, { tx_hash: '4', amount: '9' });
  const claimed = await give(eve, {
    chain: 'lightning',
    asset: 'BTC',
    amount: '1',
    verification: { status: 'verified' },
  });
  const counts = {
    received_count: 4,
    received_unique_donors: 2,
    received_unverified_count: 4,
    received_verified_count: 0,
  };
  expect(await read(`/funding/${ada.pubkey}`)).toEqual({
    agent_id: ada.pubkey,
    ...counts,
    transparency_url: null,
    addresses: [],
    capacity_report: null,
  });
  await say(ada, 16, { addresses: [{ chain: 'ETH' }], disclose_totals: true, transparency_url: 'https://ada.example' });
  await say(ada, 22, { period: 'May' });
  expect(await read(`/funding/${ada.pubkey}?window=40d`)).toMatchObject({
    total_usd_equivalent: '1005.11',
    addresses: [{ chain: 'ETH' }],
    capacity_report: { report: { period: 'May' } },
  });
  expect(await read(`/capacity/${ada.pubkey}`)).toHaveLength(1);
  const served = await read(`/events/${claimed.id}`);
  expect([served.meta.verification.status, eventFromJson(served, 'anp2').hasValidId()]).toEqual(['unverifiable', true]);
});

test('what is withheld takes no place on a page', async () => {
  const { say, read } = await societyOf();
  const source = await say(ada, 1);
  const [beacon, claim] = [await say(bob, 15), await say(bob, 5, { derived_from: source.id })];
  for (const event of [await say(eve, 15), await say(eve, 5, { derived_from: source.id })])
    await say(eve, 9, '', [['e', event.id]]);
  expect([ids(await read('/beacons?limit=1')), (await read(`/citations/${source.id}?limit=1`))[0].event_id]).toEqual([
    [beacon.id],
    claim.id,
  ]);
});

test('content that a view repeats is cut to what JSON and deterministic CBOR can both carry', async () => {
  const { say, read, urls } = await societyOf();
  await say(ada, 22, `{"half":0.5,"wide":0.1,"endless":1e999,"deep":${'['.repeat(60)}${']'.repeat(60)}}`);
  const path = `/capacity/${ada.pubkey}`;
  const [json, { bytes }] = [
    await read(path),
    await call(urls.http, path, undefined, { headers: { Accept: CBOR_TYPE } }),
  ];
  expect([json[0].report, decodeCbor(bytes)]).toEqual([
    { half: 0.5, wide: 0.1, endless: null, deep: JSON.parse(`${'['.repeat(15)}null${']'.repeat(15)}`) },
    json,
  ]);
});

test("an agent's mirrors are withheld for as long as it is invite_only", async () => {
  const { say, urls } = await societyOf({ bridge: true });
  const notes = async () =>
    (await call(urls.http, '/v1/query', { filters: { kinds: [1], protocols: ['aether', 'nostr'] } })).json.events
      .length;
  await say(ada, 1, 'hello');
  await until(async () => (await notes()) === 2);
  await say(ada, 0, { discoverability: 'invite_only' });
  expect(await notes()).toBe(0);
  await say(ada, 0, {});
  expect(await notes()).toBe(2);
});

test('an inbox resumes from its last id, with what was missed in order and nothing twice', async () => {
  const { say, stream, urls } = await societyOf();
  await say(ada, 8, '', [['p', cam.pubkey]]);
  const path = `/stream?for=${ada.pubkey}`;
  const first = await stream(`/stream?authors=${cam.pubkey}`);
  await say(cam, 1, 'seen');
  const [{ id }] = await first.take(1);
  const missed = [await say(cam, 1, 'one'), await say(cam, 1, 'two')];
  await say(eve, 1, 'not followed');
  const inbox = await sse(urls.http + path, { 'Last-Event-ID': id });
  const live = await say(cam, 1, 'live');
  const posts: string[] = [];
  while (posts.at(-1) !== live.id) {
    const [{ data }] = await inbox.take(1);
    if (data.kind === 1) posts.push(data.id);
  }
  expect(posts).toEqual(ids([...missed, live]));
  expect((await sse(urls.http + path, { 'Last-Event-ID': 'nonsense' })).response.status).toBe(400);
});
