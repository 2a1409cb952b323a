import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { anp2Gateway } from '../../gateways/anp2/gateway.js';
import { httpGateway } from '../../gateways/http/gateway.js';
import { MAX_IDLE_MS, Registry } from '../../gateways/http/registry.js';
import { startCore } from '../relay/harness.js';
import { call, plain, sse } from '../support/doors.js';
import { author, forge, idsOf } from '../support/records.js';
import { startRelay } from '../support/relay.js';

const ada = author('ada');

async function setUp(options = {}) {
  const { urls, relay } = await startRelay(options);
  const post = (path: string, body: unknown, init?: RequestInit) => call(urls.http, path, body, init);
  const publish = async (...events: ReturnType<typeof ada.sign>[]) => {
    for (const event of events)
      expect((await post('/v1/events', { protocol: event.protocol, event: plain(event) })).status).toBe(200);
  };
  const subscribe = async (filters: object, subscription_id?: string) => {
    const { json } = await post('/v1/subscriptions', { filters, subscription_id });
    return `${urls.http}/v1/stream?subscription_id=${encodeURIComponent(json.subscription_id)}`;
  };
  return { relay, post, publish, subscribe };
}

const eventIds = (messages: any[]) => messages.map(({ data }) => data.event.event_id);

test('refusals have their status, code and CORS header', async () => {
  const { post } = await setUp({ rateLimit: 1 });
  const gzip = { headers: { 'content-encoding': 'gzip' } };
  for (const [body, status, error, init] of [
    ['{', 400, 'invalid_message'],
    [plain(forge(ada.sign())), 400, 'validation_failed'],
    [{ protocol: 'nostr', event: plain(author('ada', 'nostr').sign({ tags: [['-']] })) }, 403, 'blocked'],
    [' '.repeat(5e6), 413, 'too_large'],
    [gzipSync(Buffer.alloc(5e6)), 413, 'too_large', gzip],
    ['junk', 400, 'invalid_message', gzip],
  ] as const) {
    const answer = await post('/v1/events', body, init);
    expect(answer).toMatchObject({ status, json: { accepted: false, error } });
    expect(answer.headers.get('access-control-allow-origin')).toBe('*');
  }
  const answers = await Promise.all([0, 1, 2, 3, 4, 5].map(() => post('/v1/events', gzipSync(ada.sign().json), gzip)));
  expect(new Set(answers.map(({ status, headers }) => `${status} ${headers.get('retry-after')}`))).toEqual(
    new Set(['200 null', '429 1']),
  );
});

test("pages of a query miss nothing at equal times, whatever each filter's limit", async () => {
  const { post, publish } = await setUp();
  const events = Array.from({ length: 14 }, (_, i) => ada.sign({ kind: i % 2 }));
  await publish(...events);
  const filters = [
    { kinds: [0], limit: 2 },
    { kinds: [1], limit: 5 },
  ];
  const found: string[] = [];
  let page;
  do {
    const { json } = await post('/v1/query', { filters, page });
    found.push(...json.events.map((event: any) => event.event_id));
    page = json.next;
  } while (page);
  expect(found.sort()).toEqual(idsOf(events).sort());
  expect((await post('/v1/query', { filters, page: 'x' })).status).toBe(400);
});

test('a stream gets what came before it opened, ephemeral events too, and resumes', async () => {
  const { publish, subscribe } = await setUp();
  const url = await subscribe({}, 'two\n\nlines');
  const [early, signal, live, missed] = [ada.sign(), ada.sign({ kind: 20_001 }), ada.sign(), ada.sign()];
  await publish(early, signal);
  const stream = await sse(url);
  expect(Object.fromEntries(stream.response.headers)).toMatchObject({
    'x-accel-buffering': 'no',
    'access-control-allow-origin': '*',
  });
  expect(eventIds(await stream.take(2))).toEqual([early.id, signal.id]);
  await publish(live);
  const [{ id }] = await stream.take(1);
  stream.close();
  await publish(missed);
  expect(eventIds(await (await sse(url, { 'last-event-id': id })).take(1))).toEqual([missed.id]);
});

test('a stream cut inside its newest-first history resumes there', async () => {
  const { publish, subscribe } = await setUp();
  const events = [1n, 2n, 3n, 4n].map((createdAt) => ada.sign({ createdAt }));
  await publish(...events.slice(0, 3));
  const url = await subscribe({ limit: 9 });
  await publish(events[3]);
  const [first] = await (await sse(url)).take(1);
  const rest = await (await sse(url, { 'last-event-id': first.id })).take(3);
  expect(eventIds([first, ...rest])).toEqual(idsOf([events[2], events[1], events[0], events[3]]));
});

test('unused subscriptions expire, and one address cannot take them all', async () => {
  let now = 0;
  const registry = new Registry((await startCore({ now: () => now })).relay);
  const create = (address: string) => registry.create(undefined, { limit: 0 }, address);
  const id = create('127.0.0.1');
  expect(() => Array.from({ length: 1000 }, () => create('127.0.0.1'))).toThrow('too many subscriptions');
  expect(registry.get(create('127.0.0.2')).idleMs()).toBe(0);
  now += MAX_IDLE_MS + 1;
  registry.sweep();
  expect(() => registry.get(id)).toThrow('there is no subscription');
  expect(create('127.0.0.1')).not.toBe(id);
  registry.close();
});

test('the OpenAPI description names every route, and their answers fit it', async () => {
  const { relay, post, publish, subscribe } = await setUp();
  const { paths } = (await post('/openapi.json', undefined)).json;
  const described = Object.entries<any>(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => [method, path]),
  );
  const served = [httpGateway(relay, '', []), anp2Gateway({ relay } as any, {} as any)].flatMap(
    ({ routes }) => routes?.routes ?? [],
  );
  const shape = (method: string, path: string) => `${method.toLowerCase()} ${path.replace(/:\w+|\{\w+\}/, '*')}`;
  expect(new Set(described.map(([method, path]) => shape(method, path)))).toEqual(
    new Set(['get /', 'get /healthz', ...served.map(({ method, path }) => shape(method, path))]),
  );

  const agent = author('ada', 'anp2');
  const [profile, declared, checkpoint, rollback, proposal, task] = [0, 4, 12, 13, 20, 50].map((kind) =>
    agent.sign({
      kind,
      tags: [
        ['t', 'x'],
        ['cap', 'y'],
      ],
    }),
  );
  await publish(ada.sign(), profile, declared, checkpoint, rollback, proposal, task);
  await subscribe({}, profile.id);
  for (const [method, path] of described.filter((route) => !/stream|cbor|appeals|get,.*mcp/.test(route.join()))) {
    const { requestBody, responses } = paths[path][method];
    const [[accept, { schema }]] = Object.entries<any>(responses[200].content);
    const body =
      requestBody &&
      (/(events|dry-run)$/.test(path)
        ? plain(path.includes('v1') ? ada.sign() : profile)
        : path.endsWith('gossip')
          ? [plain(profile)]
          : /mcp|a2a/.test(path)
            ? { jsonrpc: '2.0', id: 1, method: 'ping' }
            : { filters: {} });
    if (body) z.fromJSONSchema(requestBody.content['application/json'].schema).parse(body);
    const subject =
      { checkpoints: checkpoint, rollbacks: rollback, proposals: proposal, task }[path.split('/').at(-2)] ?? profile;
    const url = path
      .replace('{id}', subject.id)
      .replace('{name}', 'anp.heartbeat.v1')
      .replace('/home', '/home?agent_id={agent_id}')
      .replace('{agent_id}', agent.pubkey);
    const { status, json } = await post(url, body, { method, headers: { accept } });
    expect([path, status, z.fromJSONSchema(schema).safeParse(json).error]).toEqual([path, 200, undefined]);
  }
});
