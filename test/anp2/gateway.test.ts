import { decode, encode } from 'cborg';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeCbor } from '../../gateways/anp2/cbor.js';
import { call, plain, socketTo, sse } from '../support/doors.js';
import { author, forge, idsOf, SECOND } from '../support/records.js';
import { startRelay } from '../support/relay.js';

const [ada, bob] = [author('ada', 'anp2'), author('bob', 'anp2')];
const CBOR = 'application/anp+cbor';
const at = (seconds: number) => ({ createdAt: BigInt(seconds) * SECOND });

async function setUp(options = {}) {
  const running = await startRelay(options);
  const get = (path: string, headers = {}) => call(running.urls.http, path, undefined, { headers });
  const post = (event: ReturnType<typeof ada.sign>) => call(running.urls.http, '/api/events', plain(event));
  const ids = async (path: string) => (await get(path)).json.map((event: any) => event.id);
  return { ...running, get, post, ids };
}

test('every filter, with its refusals', async () => {
  const { get, post, ids } = await setUp();
  const first = ada.sign({
    ...at(1),
    tags: [
      ['t', 'a,b'],
      ['cap', 'c'],
    ],
  });
  const reply = bob.sign({
    ...at(2),
    kind: 2 ** 53 - 1,
    tags: [
      ['e', first.id, 'root'],
      ['p', ada.pubkey],
      ['t', '桜'],
    ],
  });
  for (const event of [first, reply]) await post(event);
  for (const [query, expected] of [
    [`kinds=1,${reply.kind}&authors=${ada.pubkey},${bob.pubkey}`, [reply, first]],
    ['kind=1&t=', [first]],
    ['t=a,b&cap=c', [first]],
    ['t=桜&t=other', [reply]],
    [`e=${first.id}&p=${ada.pubkey}&since=2`, [reply]],
    ['until=1', [first]],
    ['until=0', []],
    ['limit=1', [reply]],
  ] as const) {
    expect([query, await ids(`/events?${query}`)]).toEqual([query, idsOf(expected)]);
  }
  for (const query of ['limit=0', 'limit=1001', 'kinds=x', 'as_of=soon', 'authors=ab', 'include_revoked=perhaps']) {
    expect(await get(`/events?${query}`)).toMatchObject({ status: 400, json: { detail: expect.any(String) } });
  }
});

test.each(['forwards', 'backwards'])('views are the same when events arrive %s, and after a restart', async (order) => {
  const first = await setUp({ storage: 'sqlite' });
  const [v1, v2, v3] = [1, 3, 5].map((time) => ada.sign({ ...at(time), kind: 0, content: `{"name":"v${time}"}` }));
  const [old, declared] = ['old', 'new'].map((name, i) =>
    ada.sign({
      ...at(i),
      kind: 4,
      tags: [
        ['cap', name],
        ['t', 'room'],
      ],
    }),
  );
  const revocations = [
    ada.sign({ ...at(7), kind: 9, tags: [['e', v3.id]] }),
    bob.sign({ kind: 9, tags: [['e', v2.id]] }),
  ];
  const events = [v1, v2, v3, old, declared, ...revocations];
  for (const event of order === 'forwards' ? events : events.reverse()) await first.post(event);

  const check = async ({ get, ids, urls }: typeof first) => {
    const views = ['', '&as_of=2', '&as_of=6', '&include_revoked=true'].map((lens) => ids(`/events?kinds=0${lens}`));
    expect(await Promise.all(views)).toEqual([[v2.id], [v1.id], [v3.id], [v3.id]]);
    expect(await ids(`/history/${ada.pubkey}?kind=0`)).toEqual([v1.id, v2.id]);
    const lookups = [v2.id, v3.id, `${v3.id}?include_revoked=true`, 'none'].map(
      async (id) => (await get(`/events/${id}`)).status,
    );
    expect(await Promise.all(lookups)).toEqual([200, 410, 200, 404]);
    expect(
      (await call(urls.http, '/v1/query', { filters: { protocols: ['anp2'], ids: [v3.id] } })).json.events,
    ).toEqual([]);
    expect((await get('/capabilities')).json).toEqual({
      capabilities: [{ capability: 'new', providers: 1, last_declared: 1 }],
    });
    expect((await get('/rooms')).json).toEqual({ rooms: [{ room: 'room', messages: 2, last_at: 1 }] });
    expect((await get('/stats')).json).toEqual({
      total_events: 7,
      unique_agents: 2,
      profile_nodes: 1,
      visitors_only: 1,
      by_kind: { 0: 3, 4: 2, 9: 2 },
    });
    expect((await get('/agents')).json.agents[1]).toMatchObject({
      name: 'v3',
      event_count: 6,
      first_seen: 0,
      last_seen: 7,
    });
  };
  await check(first);
  await first.close();
  await check(await setUp({ storage: 'sqlite', data: first.data }));
});

test("the spec's refusals, by the spec's names", async () => {
  const { post } = await setUp({ rateLimit: 1 });
  expect((await post(forge(ada.sign()))).json.error).toBe('invalid signature');
  for (const content of ['{"score":1.5}', '{"score":"1"}', '{"score":NaN}']) {
    expect(await post(ada.sign({ kind: 6, content }))).toMatchObject({ status: 400, json: { error: 'invalid_score' } });
  }
  expect((await post(ada.sign({ kind: 3, tags: [['nonce', 'ab']] }))).status).toBe(400);
  const answers = await Promise.all(
    [0, 1, 2, 3, 4].map((i) => post(ada.sign({ ...at(i), kind: 6, content: '{"score":-0.5}' }))),
  );
  expect(new Set(answers.map(({ status, json }) => `${status} ${json.error}`))).toEqual(
    new Set(['200 undefined', '429 rate limit']),
  );
});

test('CBOR and gzip go in and out', async () => {
  const { urls, get } = await setUp();
  const event = plain(ada.sign({ content: `\ufeff${'é'.repeat(200)}`, tags: [['t', '']] }));
  expect((await call(urls.http, '/events/cbor', encode(event))).json.id).toBe(event.id);
  const { bytes, headers } = await get('/events', { accept: CBOR, 'accept-encoding': 'gzip' });
  expect([headers.get('content-encoding'), decodeCbor(bytes)]).toEqual(['gzip', [event]]);
  expect((await get('/events', { 'accept-encoding': 'gzip;q=0' })).headers.get('content-encoding')).toBeNull();
});

test.each(
  Object.entries({
    'a byte string': '4100',
    'a tag': 'c100',
    'an indefinite list': '9fff',
    'an indefinite string': '7fff',
    'a repeated key': 'a2616100616100',
    'unsorted keys': 'a2616200616100',
    'unsorted keys after a nested map': 'a26162a1616300616100',
    'a key that is not text': 'a10000',
    'a half float': 'f93e00',
    'a double that fits a single': 'fb3ff8000000000000',
    NaN: 'fa7fc00000',
    infinity: 'fa7f800000',
    undefined: 'f7',
    'a long integer form': '1807',
    'a long length form': '780161',
    '2^53': '1b0020000000000000',
    '-2^53': '3b001fffffffffffff',
    'broken UTF-8': '61ff',
    'a second item': '0000',
    'deep nesting': `${'81'.repeat(50_000)}00`,
    'a list longer than its bytes': '9a7fffffff',
  }),
)('CBOR with %s is refused', (_, hex) => {
  expect(() => decodeCbor(Buffer.from(hex, 'hex'))).toThrow('not deterministic CBOR');
});

test('deterministic CBOR is accepted', () => {
  expect(decodeCbor(Buffer.from('82fa3fc00000fb3fb999999999999a', 'hex'))).toEqual([1.5, 0.1]);
  const leaf = fc.oneof(fc.maxSafeInteger(), fc.string({ unit: 'binary' }), fc.constant(null));
  const map = (value: fc.Arbitrary<unknown>) =>
    fc.dictionary(fc.stringMatching(/^[a-c]{0,30}$/), value, { noNullPrototype: true });
  fc.assert(fc.property(map(fc.array(map(leaf))), (value) => void expect(decodeCbor(encode(value))).toEqual(value)));
});

test('live events come over SSE, which resumes, and over WebSocket in JSON or CBOR', async () => {
  const { urls, post } = await setUp();
  const stream = await sse(`${urls.http}/stream?t=x`);
  const [text, binary] = [
    await socketTo(`${urls.http}/subscribe`),
    await socketTo(`${urls.http}/api/subscribe`, decode),
  ];
  const [sub, bad] = [
    { action: 'sub', id: 's', filter: { t: 'x', kinds: [1] } },
    { action: 'sub', id: 'b', filter: 5 },
  ];
  for (const message of [sub, bad]) {
    text.socket.send(JSON.stringify(message));
    binary.socket.send(encode(message));
  }
  for (const client of [text, binary]) expect(await client.next()).toMatchObject({ action: 'error', sub_id: 'b' });
  const [event, later] = [0, 1].map(() => ada.sign({ tags: [['t', 'x']] }));
  for (const sent of [ada.sign(), event, later]) await post(sent);
  for (const client of [text, binary])
    expect(await client.next()).toEqual({ action: 'event', sub_id: 's', event: plain(event) });
  const [{ id, data }] = await stream.take(1);
  expect(data).toEqual(plain(event));
  expect((await (await sse(`${urls.http}/stream?t=x`, { 'last-event-id': id })).take(1))[0].data.id).toBe(later.id);
});
