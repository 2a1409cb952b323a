import { finalizeEvent, generateSecretKey } from 'nostr-tools/pure';
import { Relay, useWebSocketImplementation } from 'nostr-tools/relay';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { connect } from '../../src/client/index.js';
import { call, nostrClient, plain } from '../support/doors.js';
import { author, forge, idsOf, SECOND } from '../support/records.js';
import { cleanUp, startRelay } from '../support/relay.js';

const [ada, bob] = [author('ada', 'nostr'), author('bob', 'nostr')];
const now = () => Math.floor(Date.now() / 1000);

async function setUp(options = {}) {
  const { urls } = await startRelay(options);
  return { urls, client: await nostrClient(urls.http) };
}

function authEvent(by: typeof ada, url: string, challenge: string, change = {}) {
  const tags = [
    ['relay', url],
    ['challenge', challenge],
  ];
  return by.sign({ kind: 22_242, createdAt: BigInt(now()) * SECOND, tags, ...change });
}

test('nostr-tools authenticates, publishes a protected note of unusual characters, and verifies it back', async () => {
  const { urls } = await startRelay({ storage: 'sqlite' });
  useWebSocketImplementation(WebSocket);
  const [client, secret] = [await Relay.connect(urls.http.replace('http', 'ws')), generateSecretKey()];
  cleanUp(() => client.close());
  const odd = '\ufeff\0\x01\x7f"\\/\n\u2028 é🌅';
  const event = finalizeEvent({ kind: 1, created_at: now(), tags: [['-'], ['t', odd], []], content: odd }, secret);
  await expect(client.publish(event)).rejects.toThrow(/^auth-required:/);
  await client.auth(async (template) => finalizeEvent(template, secret));
  await client.publish(event);
  const seen = await new Promise<any>((onevent) => client.subscribe([{ '#t': [odd] }], { onevent }));
  expect([seen.id, seen.content]).toEqual([event.id, odd]);
  expect(await client.count([{ authors: [event.pubkey] }], {})).toBe(1);
});

test('every EVENT gets an OK, and every other fault a NOTICE or CLOSED', async () => {
  const { client } = await setUp();
  const note = ada.sign();
  expect(await client.publish(note)).toEqual([true, '']);
  expect(await client.publish(note)).toEqual([true, 'duplicate: already have this event']);
  const expired = ada.sign({ tags: [['expiration', '5']] });
  const bad = [forge(note), expired, authEvent(ada, '', '')].map(plain);
  for (const event of [
    ...bad,
    null,
    { id: 'x' },
    { ...plain(note), content: '\ud800' },
    { ...plain(note), kind: 70_000 },
  ]) {
    expect(await client.ask('EVENT', event)).toEqual([
      'OK',
      event?.id ?? '',
      false,
      expect.stringMatching(/^invalid: /),
    ]);
  }
  for (const filters of [[], [5], [{ kinds: 'one' }], [{ ids: ['ab'] }], [{ limit: -1 }], [{ search: ['x'] }]]) {
    expect(await client.ask('REQ', 's', ...filters)).toEqual(['CLOSED', 's', expect.stringMatching(/^invalid: /)]);
  }
  for (const text of ['', '{}', '["PING"]', '["REQ",5]']) {
    client.socket.send(text);
    expect((await client.next())[0]).toBe('NOTICE');
  }
});

test('limit 0, empty lists and zero bounds mean what they say, stored and live alike', async () => {
  const { client, urls } = await setUp();
  const events = [
    ada.sign({
      tags: [
        ['t', 'a', 'b'],
        ['title', 'x'],
      ],
    }),
    ada.sign({ createdAt: 0n, kind: 0 }),
  ];
  const cases: [object, number[]][] = [
    [{ until: 0 }, [1]],
    [{ since: 0, until: Number.MAX_SAFE_INTEGER }, [0, 1]],
    [{ until: -5 }, []],
    [{ kinds: [0] }, [1]],
    [{ kinds: [] }, []],
    [{ authors: [] }, []],
    [{ '#t': [] }, []],
    [{ '#t': ['b'] }, []],
    [{ '#t': ['a'], '#title': ['x'] }, [0]],
  ];
  const reader = await nostrClient(urls.http);
  for (const [i, [filter]] of cases.entries()) {
    expect(await reader.ask('REQ', `${i}`, { ...filter, limit: 0 })).toEqual(['EOSE', `${i}`]);
  }
  for (const event of events) await client.publish(event);
  const live: string[][] = cases.map(() => []);
  let message = await reader.ask('COUNT', 'end', {});
  for (; message[0] === 'EVENT'; message = await reader.next()) live[Number(message[1])].push(message[2].id);
  for (const [i, [filter, expected]] of cases.entries()) {
    const ids = expected.map((at) => events[at].id);
    expect([await client.query(filter), live[i]]).toEqual([ids, ids]);
  }
});

test('equal times come lowest id first, each once, and EOSE says whether that was all', async () => {
  const { client } = await setUp({ storage: 'sqlite' });
  const events = Array.from({ length: 6 }, () =>
    ada.sign({
      tags: [
        ['t', 'a'],
        ['t', 'a'],
        ['t', 'b'],
      ],
    }),
  );
  for (const event of events) await client.publish(event);
  const ids = idsOf(events).sort();
  expect(await client.request({ '#t': ['a', 'b'], limit: 6 }, { kinds: [1] })).toEqual({
    ids,
    end: ['EOSE', 's', ['finish']],
  });
  expect(await client.request({ limit: 5 })).toEqual({ ids: ids.slice(0, 5), end: ['EOSE', 's', ['more']] });
  expect(await client.ask('COUNT', 'c', { '#t': ['a', 'b'], limit: 1 }, {})).toEqual(['COUNT', 'c', { count: 6 }]);
});

test('a follow list of 10,000 keys is stored, replaced in either order, and usable as a filter', async () => {
  const { client } = await setUp({ storage: 'sqlite' });
  const keys = [...Array.from({ length: 9999 }, (_, i) => `${i}`.padEnd(64, 'a')), ada.pubkey];
  const [old, latest] = [1n, 2n].map((time) =>
    ada.sign({ kind: 3, createdAt: time * SECOND, tags: keys.map((key) => ['p', key]) }),
  );
  for (const event of [old, latest, old]) expect((await client.publish(event))[0]).toBe(true);
  expect(await client.query({ authors: keys, kinds: [1, 3] })).toEqual([latest.id]);
  expect(await client.query({ '#p': [keys[5000]] })).toEqual([latest.id]);
});

test('a deleted event is refused when it comes later', async () => {
  const { client } = await setUp();
  const note = ada.sign();
  await client.publish(ada.sign({ kind: 5, tags: [['e', note.id]] }));
  expect(await client.publish(note)).toEqual([false, 'blocked: this event has been deleted']);
});

test('a repost may embed any event but a protected one', async () => {
  const { client } = await setUp();
  const contents = ['', JSON.stringify(plain(ada.sign())), JSON.stringify(plain(ada.sign({ tags: [['-']] })))];
  const accepted: boolean[] = [];
  for (const content of contents) accepted.push((await client.publish(bob.sign({ kind: 6, content })))[0]);
  expect(accepted).toEqual([true, true, false]);
});

test('AUTH checks kind, time, challenge, URL and signature', async () => {
  const url = 'wss://relay.example/nostr';
  const { client } = await setUp({ publicUrl: [url] });
  const { challenge } = client;
  for (const [event, cause] of [
    [authEvent(ada, url, challenge, { kind: 1 }), 'kind'],
    [authEvent(ada, url, challenge, { createdAt: BigInt(now() - 700) * SECOND }), 'created_at'],
    [authEvent(ada, url, 'other'), 'challenge'],
    [authEvent(ada, 'wss://relay.example.evil/nostr', challenge), 'relay tag'],
    [forge(authEvent(ada, url, challenge)), 'signature'],
  ] as const) {
    expect(await client.publish(event, 'AUTH')).toEqual([false, expect.stringContaining(cause)]);
  }
  expect(await client.publish(authEvent(ada, 'wss://RELAY.example/nostr/', challenge), 'AUTH')).toEqual([true, '']);
  expect(await client.publish(bob.sign({ tags: [['-']] }))).toEqual([false, expect.stringMatching(/^restricted: /)]);
});

test('private kinds reach only their parties, at every door', async () => {
  const { client, urls } = await setUp();
  const secrets = [4, 1059].map((kind) => ada.sign({ kind, tags: [['p', bob.pubkey]] }));
  for (const event of secrets) await client.publish(event);
  expect((await client.request({ kinds: [4] })).end[2]).toMatch(/^auth-required: /);
  await client.publish(authEvent(author('eve', 'nostr'), urls.http, client.challenge), 'AUTH');
  expect(await client.query({ ids: idsOf(secrets) })).toEqual([]);
  expect((await client.ask('COUNT', 'c', {}))[2]).toEqual({ count: 0 });
  const agent = await connect(urls.quic);
  expect(await agent.query({ protocols: ['nostr'] })).toEqual([]);
  agent.close();
  expect((await call(urls.http, '/v1/query', { filters: { protocols: ['nostr'] } })).json).toEqual({ events: [] });
  await client.publish(authEvent(bob, urls.http, client.challenge), 'AUTH');
  expect(await client.query({ kinds: [4, 1059] })).toEqual(idsOf(secrets).sort());
});

test('an ephemeral gift wrap is as private as a stored one', async () => {
  const { client } = await setUp();
  expect((await client.request({ kinds: [21_059] })).end[2]).toMatch(/^auth-required: /);
});

test('COUNT keeps to the longest subscription id', async () => {
  const { client } = await setUp();
  expect((await client.ask('COUNT', 'c'.repeat(1000), {}))[2]).toMatch(/^invalid: a subscription id/);
});

test('NIP-11 states the limits that hold', async () => {
  const { client, urls } = await setUp({ maxEventBytes: 2000 });
  const { json, headers } = await call(urls.http, '/', undefined, { headers: { accept: 'application/nostr+json' } });
  expect(headers.get('access-control-allow-origin')).toBe('*');
  const sized = (extra: number) => ada.sign({ content: 'x'.repeat(json.limitation.max_content_length + extra) });
  expect([(await client.publish(sized(0)))[0], (await client.publish(sized(1)))[0]]).toEqual([true, false]);
  const hard = await setUp({ pow: 200 });
  expect(await hard.client.publish(ada.sign())).toEqual([false, expect.stringMatching(/^pow: /)]);
});
