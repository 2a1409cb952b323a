import { expect, test } from 'vitest';
import { authorization, Key } from '../../src/client/index.js';
import { admin, fileOf, outcome, ruledBy } from '../membrane/support.js';
import { call, plain, sse, until } from '../support/doors.js';
import { startRelay } from '../support/relay.js';
import { team, worker } from '../work/support.js';
import { ask, figuresOf, sessionOf } from './support.js';

const [ada, bob] = [Key.generate(), Key.generate('nostr')];
const HOLD = [{ name: 'links', when: "event.content.contains('://')", action: 'quarantine' }];
const tailOf = ({ urls }, filter = {}, { headers = {} } = {}) =>
  sse(`${urls.http}/v1/console/tail?${new URLSearchParams({ filter: JSON.stringify(filter) })}`, headers);
const contentsOf = (messages) => messages.map(({ event, data }) => data.content ?? event);

test('clients, lists and the quarantine go to an admin, and to nobody else', async () => {
  const relay = await ruledBy(HOLD);
  const held = ada.sign({ kind: 1, content: 'https://spam.example' });
  await outcome(relay.client.publish(held));
  await relay.manage('banpubkey', bob.pubkey, 'Spam');
  const reader = await relay.open(ada);
  await reader.subscribe({ kinds: [1] });
  const [own, stranger] = [await sessionOf(relay, admin), await sessionOf(relay, ada)];
  const elsewhere = await sessionOf(await ruledBy(undefined), admin);
  const altered = { headers: { Authorization: stranger.headers.Authorization.replace(ada.pubkey, admin.pubkey) } };
  for (const path of ['/admin', `/quarantine/${held.id}`]) {
    const answers = await Promise.all(
      [undefined, stranger, altered, elsewhere, own].map((who) => ask(relay, path, who)),
    );
    expect(answers.map(({ status }) => status)).toEqual([401, 403, 401, 401, 200]);
  }
  expect((await ask(relay, `/quarantine/${held.id}`, own)).json).toEqual(plain(held));
  expect((await ask(relay, '/admin', own)).json).toMatchObject({
    clients: { total: 2, rows: [{ address: '127.0.0.1', door: 'quic', pubkeys: [ada.pubkey], subscriptions: 1 }, {}] },
    lists: { total: 1, rows: [{ list: 'banned', subject: 'pubkey', value: bob.pubkey, reason: 'Spam' }] },
    quarantine: { total: 1, rows: [{ id: held.id, rule: 'links' }] },
  });
  const totals = async (find: string) =>
    Object.values<any>((await ask(relay, `/admin?find=${find}`, own)).json).map(({ total }) => total);
  expect([await totals(ada.pubkey), await totals('spam')]).toEqual([
    [1, 0, 1],
    [0, 1, 0],
  ]);
  reader.close();
  await until(async () => (await totals(''))[0] === 1);
});

test('a long list is cut short, and says how long it is', async () => {
  const relay = await ruledBy(undefined);
  await Promise.all(Array.from({ length: 105 }, (_, kind) => relay.manage('disallowkind', 1000 + kind)));
  const { lists } = (await ask(relay, '/admin', await sessionOf(relay, admin))).json;
  expect([lists.total, lists.rows.length]).toEqual([105, 100]);
});

test('a token needs a fresh signature for its route, lasts an hour, and changes nothing', async () => {
  let later = 0;
  const relay = await ruledBy(undefined, { now: () => Date.now() + later });
  const { http } = relay.urls;
  const post = (path: string, headers: object, body = '') => call(http, path, body, { headers: { ...headers } });
  const forOther = { Authorization: authorization(admin, `${http}/v1/query`, { method: 'POST' }) };
  expect([
    (await post('/v1/console/session', {})).status,
    (await post('/v1/console/session', forOther)).status,
  ]).toEqual([401, 401]);
  const session = await sessionOf(relay, admin);
  const rpc = { ...session.headers, 'Content-Type': 'application/nostr+json+rpc' };
  expect((await post('/', rpc, JSON.stringify({ method: 'disallowkind', params: [1] }))).status).toBe(401);
  later = 3_500_000;
  expect((await ask(relay, '/admin', session)).status).toBe(200);
  expect((await sessionOf(relay, admin)).message).toContain('created_at');
  later = 3_600_000;
  expect((await ask(relay, '/admin', session)).json.message).toContain('sign in again');
});

test('an address that signs in too often, or is blocked, is refused', async () => {
  const relay = await ruledBy(undefined, { rateLimit: 5000 });
  await until(async () =>
    (await Promise.all([...Array(20)].map(() => sessionOf(relay, ada)))).some(({ error }) => error === 'rate_limited'),
  );
  await relay.manage('blockip', '127.0.0.1');
  expect((await ask(relay, '')).json.message).toBe('this address is blocked');
});

test("a visitor learns no peer's address, group's name or path, and an admin no credential", async () => {
  const far = await startRelay();
  const place = `${far.urls.http.replace('http', 'ws')}/nowhere`;
  const relay = await ruledBy(undefined, {
    storage: 'sqlite',
    peers: fileOf({
      peers: [{ url: `${place.replace('//', '//:hush@')}?token=hush`, speaks: 'nostr', direction: 'up' }],
    }),
  });
  await worker(relay);
  await until(async () => (await figuresOf(relay)).peers[0].state === 'interrupted');
  const seen = [
    await ask(relay, ''),
    await ask(relay, '', await sessionOf(relay, ada)),
    await call(relay.urls.http, '/metrics'),
  ];
  for (const secret of ['nowhere', 'hush', 'jobs"', team.pubkey, relay.data, '127.0.0.1'])
    expect(seen.map(({ bytes }) => String(bytes)).join()).not.toContain(secret);
  const figures = await figuresOf(relay, await sessionOf(relay, admin));
  expect(figures).toMatchObject({
    peers: [{ name: '1', url: place, cause: expect.stringContaining('404') }],
    groups: { rows: [{ name: 'jobs', owner: team.pubkey }] },
  });
  expect(JSON.stringify(figures)).not.toContain('hush');
});

test('on a members-only relay, figures are for members and admins, and events for members', async () => {
  const relay = await ruledBy(undefined, { read: 'members' });
  await relay.manage('allowpubkey', ada.pubkey);
  await relay.client.publish(ada.sign({ kind: 1, content: 'ours' }));
  const [member, stranger, operator] = await Promise.all([ada, bob, admin].map((key) => sessionOf(relay, key)));
  const visitors = [undefined, stranger, member, operator];
  const overviews = await Promise.all(visitors.map(async (who) => (await ask(relay, '', who)).json));
  expect(overviews.map(({ figures, refusal }) => refusal ?? figures.refusals)).toEqual([
    "only this relay's members may read; sign in first",
    "only this relay's members may read",
    {},
    {},
  ]);
  const tails = await Promise.all(visitors.map((who) => tailOf(relay, {}, who)));
  expect(tails.map(({ response }) => response.status)).toEqual([401, 403, 200, 403]);
  expect(contentsOf(await tails[2].take(2))).toEqual(['ours', 'live']);
  await relay.manage('banpubkey', ada.pubkey);
  expect(await tails[2].take(1)).toMatchObject([{ event: 'error', data: { error: 'blocked' } }]);
});

test("the tail has what its reader may see, stored and live, and an admin's key opens nothing more", async () => {
  const relay = await ruledBy([
    { name: 'not-by-http', on: 'read', when: "door == 'http' && event.kind == 7", action: 'deny' },
  ]);
  const publishAll = async (when: string) => {
    await relay.client.publish(bob.sign({ kind: 4, content: `private ${when}` }));
    await relay.client.publish(ada.sign({ kind: 7, content: `ruled ${when}` }));
    await relay.client.publish(Key.generate('anp2').sign({ kind: 3, content: `sealed ${when}` }));
    await relay.client.publish(ada.sign({ kind: 1, content: `public ${when}` }));
  };
  await publishAll('stored');
  const tails = [await tailOf(relay), await tailOf(relay, {}, await sessionOf(relay, admin))];
  const own = await tailOf(relay, { protocols: ['nostr'] }, await sessionOf(relay, bob));
  for (const tail of tails) expect(contentsOf(await tail.take(2))).toEqual(['public stored', 'live']);
  expect(contentsOf(await own.take(2))).toEqual(['private stored', 'live']);
  await publishAll('live');
  for (const tail of tails) expect(contentsOf(await tail.take(1))).toEqual(['public live']);
  expect(contentsOf(await own.take(1))).toEqual(['private live']);
  expect(contentsOf(await (await tailOf(relay, { kinds: [3] })).take(3))).toHaveLength(3);
});

test('a flood is sampled, and the tail says so', async () => {
  const relay = await ruledBy(undefined);
  const tail = await tailOf(relay);
  await tail.take(1);
  const events = Array.from({ length: 2000 }, () => ada.sign({ kind: 20_001 }));
  await Promise.all(events.map((event) => relay.client.publish(event)));
  await until(async () => (await tail.take(1)).some(({ event }) => event === 'skipped'));
  expect((await call(relay.urls.http, '/v1/status')).json.deliveries).toBeLessThan(2000);
});

test.each([
  ['?range=week', 'range must be one of 5m, 1h, 24h'],
  ['/tail?filter=[]', 'must be a JSON object'],
  ['/tail?filter={"kind":1}', 'unknown field "kind"'],
  ['/tail?filter={"until":"soon"}', 'until must be like'],
])('%s is refused by name', async (path, message) => {
  const { status, json } = await ask(await startRelay(), path);
  expect([status, json.message]).toEqual([400, expect.stringContaining(message)]);
});

test('only the scripts that the page imports are served', async () => {
  const { urls } = await startRelay();
  const paths = ['/status.js', '/status.css', '/console/main-0.js', '/console/gateway.js'];
  const answers = await Promise.all(paths.map((path) => call(urls.http, path)));
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 404]);
});
