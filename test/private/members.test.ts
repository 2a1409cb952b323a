import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { keyOf } from '../carrier/samples.js';
import { fileOf, outcome, ruledBy } from '../membrane/support.js';
import { call, nostrClient, socketTo, sse, until } from '../support/doors.js';
import { tempFolder } from '../support/relay.js';
import { ada, bob, eve, information, note, proof, signedIn } from './support.js';

const [agent, anp2Agent, outsider] = [keyOf('c4'), keyOf('c4', 'anp2'), keyOf('d5')];
const NO_ITEMS = '6100000200';
const SIGN_IN = "only this relay's members may read; sign in first";

async function club(options = {}) {
  const relay = await ruledBy(undefined, { read: 'members', ...options });
  for (const key of [ada, bob, agent]) await relay.manage('allowpubkey', key.pubkey);
  return relay;
}

test('Nostr asks a newcomer to sign in and tells a stranger that it is restricted, whatever they ask', async () => {
  const { urls, client } = await club();
  const event = note(ada);
  await client.publish(event);
  const answersTo = async ({ ask }: Awaited<ReturnType<typeof nostrClient>>) =>
    [
      await ask('REQ', 's', { limit: 0 }),
      await ask('COUNT', 'c', {}),
      await ask('NEG-OPEN', 'n', {}, NO_ITEMS),
      await ask('REQ', 's', { search: 'note' }),
    ].map(([type, , text]) => `${type} ${text.split(':')[0]}`);
  const refused = (prefix: string) => ['CLOSED', 'CLOSED', 'NEG-ERR', 'CLOSED'].map((type) => `${type} ${prefix}`);
  expect(await answersTo(await nostrClient(urls.http))).toEqual(refused('auth-required'));
  expect(await answersTo(await signedIn(urls.http, eve))).toEqual(refused('restricted'));
  const member = await signedIn(urls.http, bob);
  expect([await member.query({}), (await member.ask('COUNT', 'c', {}))[2]]).toEqual([[event.id], { count: 1 }]);
  expect((await information(urls.http)).limitation).toMatchObject({ auth_required: true, restricted_writes: true });
});

test('every route that reads answers 401 or 403, and a member sees the whole census', async () => {
  const { urls, client } = await club();
  const post = note(anp2Agent, { tags: [['t', 'plans']] });
  await client.publish(post);
  const views = ['/events', `/events/${post.id}`, '/stream', '/stats', '/rooms', '/agents', `/trust/${post.pubkey}`];
  const routes = [
    ...[...views, '/gossip/bloom', '/api/branches'].map((path) => ['GET', path, 'anp2']),
    ['POST', '/v1/query'],
    ['POST', '/v1/subscriptions'],
    ['DELETE', '/v1/subscriptions/s'],
    ['GET', '/v1/stream?subscription_id=s'],
  ];
  for (const [method, path, protocol] of routes) {
    const ask = (headers = {}) =>
      call(urls.http, path, method === 'POST' ? { filters: {} } : undefined, { method, headers });
    const [anonymous, stranger] = [
      await ask(),
      await ask(proof(keyOf('d5', protocol as any), urls.http + path, method)),
    ];
    expect([path, anonymous.status, anonymous.json.message, stranger.status]).toEqual([path, 401, SIGN_IN, 403]);
  }
  const rooms = async () =>
    (await call(urls.http, '/rooms', undefined, { headers: proof(anp2Agent, `${urls.http}/rooms`) })).json.rooms;
  await expect.poll(rooms, { timeout: 20_000 }).toMatchObject([{ room: 'plans' }]);
  const { socket, next } = await socketTo(`${urls.http}/subscribe`);
  socket.send(JSON.stringify({ action: 'sub', id: 's' }));
  expect(await next()).toEqual({ action: 'error', sub_id: 's', error: 'blocked', detail: SIGN_IN });
});

test('the native door refuses queries, groups and those who call themselves a relay', async () => {
  const { urls, client, open } = await club();
  expect(await outcome(client.query({}))).toBe(`blocked: ${SIGN_IN}`);
  const stranger = await open(outsider);
  for (const options of [{}, { group: 'g' }])
    expect(await outcome(stranger.subscribe({ kinds: [1] }, options))).toMatch(/^blocked: only this relay's members/);
  const { socket, next } = await socketTo(urls.ws);
  for (const id of ['aether.replica', 'aether.exit wss://elsewhere.example']) {
    socket.send(JSON.stringify({ type: 'subscribe', sub_id: id, filters: { limit: 5 } }));
    expect(await next()).toMatchObject({ type: 'error', sub_id: id, message: SIGN_IN });
  }
});

test.each(['unallowpubkey', 'banpubkey'])('after %s, each feed of that member ends and says why', async (method) => {
  const { urls, open, manage, client } = await club();
  const [leaves, stays, native] = [await signedIn(urls.http, ada), await signedIn(urls.http, bob), await open(agent)];
  for (const each of [leaves, stays]) await each.request({ kinds: [1] });
  expect((await leaves.ask('NEG-OPEN', 'n', {}, NO_ITEMS))[0]).toBe('NEG-MSG');
  const feeds = await Promise.all([{}, { group: 'g' }].map((options) => native.subscribe({ kinds: [1] }, options)));
  const endings = feeds.map((feed) => outcome(feed[Symbol.asyncIterator]().next()));
  const stream = await sse(`${urls.http}/stream`, proof(anp2Agent, `${urls.http}/stream`));
  for (const key of [ada, agent]) await manage(method, key.pubkey);
  const why = "only this relay's members may read";
  expect(await leaves.next()).toEqual(['CLOSED', 's', `restricted: ${why}`]);
  expect(await Promise.all(endings)).toEqual(feeds.map(() => `blocked: ${why}`));
  expect((await stream.take(1))[0].data).toMatchObject({ error: 'blocked', message: why });
  const event = note(bob);
  await client.publish(event);
  expect((await stays.next())[2].id).toBe(event.id);
  expect(await leaves.ask('NEG-MSG', 'n', NO_ITEMS)).toEqual(['NEG-ERR', 'n', `restricted: ${why}`]);
});

test('only a peer that is named as a member is sent anything', async () => {
  const [named, other] = [await ruledBy(undefined), await ruledBy(undefined)];
  const peers = fileOf({ peers: [named, other].map(({ urls }) => ({ url: urls.tcp, direction: 'up' })) });
  const { client, logged } = await club({ peers, memberPeers: [named.urls.tcp] });
  await client.publish(note(agent));
  await until(async () => (await named.client.query({})).length === 1);
  await until(() => logged.some((line) => line.includes('--member-peers does not name')));
  expect(await other.client.query({})).toEqual([]);
});

test.each([
  ['read', { read: 'members' }, { read: 'anyone' }],
  ['private-kinds', { privateKinds: [30_078] }, { privateKinds: 'none' }],
])('a store that was served with --%s is not opened to all by leaving that out', async (flag, given, changed) => {
  const store = { storage: 'sqlite', durability: 'os', data: tempFolder() };
  await (await ruledBy(undefined, { ...store, ...given })).close();
  await expect(ruledBy(undefined, store)).rejects.toThrow(`served with --${flag},`);
  await (await ruledBy(undefined, { ...store, ...changed })).close();
  await ruledBy(undefined, store);
});

test('a read rule that needs no event gives the same answers, also when it is changed', async () => {
  const rulesFor = ({ pubkey }: typeof ada) => [
    { name: 'drafts', on: 'read', when: 'event.kind == 30024', action: 'deny' },
    { name: 'staff', on: 'read', when: `'${pubkey}' in identities`, action: 'allow' },
    { name: 'others', on: 'read', action: 'deny', message: 'staff only' },
  ];
  const { urls, policy, client } = await ruledBy(rulesFor(ada));
  expect((await (await nostrClient(urls.http)).request({})).end[2]).toBe('auth-required: staff only; sign in first');
  expect((await (await signedIn(urls.http, eve)).request({})).end[2]).toBe('restricted: staff only');
  expect((await call(urls.http, '/stats')).status).toBe(401);
  expect((await information(urls.http)).limitation.auth_required).toBe(true);
  await client.publish(note(bob));
  const staff = await signedIn(urls.http, ada);
  expect((await staff.request({})).ids).toHaveLength(1);
  writeFileSync(policy, JSON.stringify({ rules: rulesFor(bob) }));
  expect(await staff.next()).toEqual(['CLOSED', 's', 'restricted: staff only']);
});

test('an answer that a rule cut down is not called finished, but a private message or a ban leaves no trace', async () => {
  const { urls, client, manage } = await ruledBy([
    { name: 'public', on: 'read', when: 'event.kind != 7', action: 'allow' },
    { name: 'others', on: 'read', action: 'deny' },
  ]);
  const secret = note(bob, { kind: 4, tags: [['p', ada.pubkey]] });
  for (const event of [note(ada), note(ada, { kind: 7 }), note(eve), secret]) await client.publish(event);
  await manage('banpubkey', eve.pubkey);
  const reader = await nostrClient(urls.http);
  const hintOf = async (filter: object) => (await reader.request(filter)).end[2];
  expect(await hintOf({ authors: [ada.pubkey] })).toBeUndefined();
  expect(await hintOf({ authors: [ada.pubkey], kinds: [1, 4] })).toBeUndefined();
  expect(await hintOf({ authors: [ada.pubkey], kinds: [1] })).toEqual(['finish']);
  expect(await hintOf({ authors: [bob.pubkey, eve.pubkey] })).toEqual(['finish']);
});
