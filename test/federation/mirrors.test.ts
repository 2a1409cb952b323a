import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { protocolEvent } from '../../src/carrier/index.js';
import { readPeers } from '../../src/network/federation/peers-file.js';
import { ada, bob, keyOf, NOTE, note } from '../carrier/samples.js';
import { fileOf } from '../membrane/support.js';
import { plain, until } from '../support/doors.js';
import { frontOf } from '../support/front.js';
import { forge, idsOf, SECOND } from '../support/records.js';
import { cleanUp } from '../support/relay.js';
import { lineTo, relayWith } from './support.js';

const [nostrAda, anp2Ada] = [keyOf('0a', 'nostr'), keyOf('0a', 'anp2')];
const sorted = (events: { id: string }[]) => idsOf(events as any).sort();
const settles = (look: () => unknown) => expect.poll(look, { timeout: 30_000 });

test('three relays in a ring converge after a partition, and an ephemeral event goes round once', async () => {
  const lines = [await lineTo(), await lineTo(), await lineTo()];
  const relays = await Promise.all(lines.map(({ ws }) => relayWith([{ url: `${ws}/v1/ws`, direction: 'both' }])));
  for (const [i, line] of lines.entries()) line.target = relays[(i + 1) % 3].urls.http;
  const all: { id: string }[] = [];
  const publishEverywhere = async (round: string) => {
    for (const [i, { client }] of relays.entries()) {
      const events = [ada, nostrAda, anp2Ada].map((key) => key.sign({ kind: 1, content: `${round} ${i}` }));
      all.push(...events);
      for (const event of events) await client.publish(event);
    }
  };
  const converged = async (extra: typeof all) => {
    for (const { ids } of relays) await settles(ids).toEqual(sorted([...all, ...extra]));
  };
  await publishEverywhere('before');
  await converged([]);
  for (const line of lines) line.cut();
  await publishEverywhere('apart');
  const [older, newer] = [1, 2].map(() => bob.sign({ kind: 10_001 }));
  const deletion = nostrAda.sign({ kind: 5, tags: [['e', all.splice(1, 1)[0].id]] });
  await Promise.all([newer, older, deletion].map((event, i) => relays[i].client.publish(event)));
  for (const line of lines) line.up = true;
  await converged([newer, deletion]);

  const subscriptions = await Promise.all(relays.map(({ client }) => client.subscribe({ kinds: [20_000] })));
  for (const event of [1, 2, 3].map(() => ada.sign({ kind: 20_000 }))) {
    await relays[0].client.publish(event);
    for (const subscription of subscriptions)
      expect((await subscription[Symbol.asyncIterator]().next()).value.id).toBe(event.id);
  }
});

test.each([true, false])('a peer with an http URL is mirrored both ways (UDP passes: %s)', async (passesUdp) => {
  const far = await relayWith([]);
  const front = Object.assign(await frontOf(far), { passesUdp, passesWebSocket: !passesUdp });
  for (const direction of ['up', 'down']) {
    const near = await relayWith([{ url: front.url, relay_key: far.noiseKey, direction }]);
    const [[from, to], event] = [direction === 'up' ? [near, far] : [far, near], ada.sign({ kind: 1 })];
    await from.client.publish(event);
    await settles(to.ids).toContain(event.id);
    await near.close();
  }
});

test.each(['up', 'down'])(
  'a mirror that goes %s keeps to its filter and its way, and resumes from its cursor after a restart',
  async (direction) => {
    const far = await relayWith([]);
    const line = await lineTo(far.urls.http);
    const peers = [{ url: `${line.ws}/v1/ws`, direction, filters: { kinds: [1] } }];
    let near = await relayWith(peers, { storage: 'sqlite' });
    const ends = () => (direction === 'up' ? [near, far] : [far, near]);
    const [bulk, against, later] = [
      Array.from({ length: 30 }, () => ada.sign({ kind: 1, content: 'x'.repeat(100_000) })),
      bob.sign({ kind: 1 }),
      ada.sign({ kind: 1 }),
    ];
    await ends()[1].client.publish(against);
    for (const event of [ada.sign({ kind: 2 }), ...bulk]) await ends()[0].client.publish(event);
    await settles(ends()[1].ids).toEqual(sorted([against, ...bulk]));
    await near.close();
    line.bytes = 0;
    near = await relayWith(peers, { storage: 'sqlite', data: near.data });
    await ends()[0].client.publish(later);
    await until(async () => (await ends()[1].ids()).includes(later.id));
    expect([line.bytes < 1_000_000, (await ends()[0].ids()).includes(against.id)]).toEqual([true, false]);
  },
);

test("a rate limit is waited out, each side's membrane has its say, and carriers and private events stay home", async () => {
  const far = await relayWith([], {
    rateLimit: 50,
    rules: [{ name: 'there', when: "event.content == 'rude'", action: 'deny' }],
  });
  const rules = [
    { name: 'in', when: `peer == '${far.urls.quic}' && event.content == 'spam'`, action: 'deny' },
    { name: 'out', on: 'egress', when: "event.content == 'secret'", action: 'deny' },
    { name: 'public', on: 'egress', when: "has(carrier.payload) && carrier.payload.text == 'public'", action: 'allow' },
  ];
  const near = await relayWith([{ url: far.urls.quic, relay_key: far.noiseKey, direction: 'both' }], {
    rules,
    carriers: true,
  });
  const kept = [
    ...['rude', 'secret'].map((content) => ada.sign({ kind: 1, content })),
    note(ada, { text: 'inner' }),
    nostrAda.sign({ kind: 4 }),
  ];
  const shared = [
    protocolEvent(ada, NOTE),
    note(ada, { text: 'public' }),
    ...Array.from({ length: 120 }, () => ada.sign({ kind: 1 })),
  ];
  const [spam, welcome] = ['spam', 'hello'].map((content) => bob.sign({ kind: 1, content }));
  for (const event of [shared[0], ...kept, ...shared]) await near.client.publish(event);
  for (const event of [spam, welcome]) await far.client.publish(event);
  await until(() => far.relay.head >= shared.length + 2);
  expect(await far.ids()).toEqual(sorted([...shared, spam, welcome]));
  await until(async () => (await near.ids()).includes(welcome.id));
  expect([(await near.ids()).includes(spam.id), near.logged.some((line) => line.includes('a peer refused'))]).toEqual([
    false,
    true,
  ]);
});

test('a Nostr relay is mirrored both ways, and after a break NIP-77 finds even what is dated long ago', async () => {
  const far = await relayWith([]);
  const line = await lineTo(far.urls.http);
  const near = await relayWith([{ url: line.ws, speaks: 'nostr', direction: 'both' }]);
  const events = [1, 2, 3, 4].map((seconds) => nostrAda.sign({ kind: 1, createdAt: BigInt(seconds) * SECOND }));
  for (const pair of [events.slice(0, 2), events.slice(2)]) {
    await Promise.all([near, far].map(({ client }, i) => client.publish(pair[i])));
    line.up = true;
    for (const { ids } of [near, far]) await settles(ids).toEqual(expect.arrayContaining(idsOf(pair)));
    line.cut();
  }
});

test('a Nostr relay without NIP-77 is read by time in its own small pages, and its forgeries and strays are dropped', async () => {
  const notes = Array.from({ length: 30 }, (_, i) =>
    nostrAda.sign({ kind: 1, content: String(i), createdAt: BigInt(100 - (i >> 1)) * SECOND }),
  );
  const bad = [plain(forge(nostrAda.sign({ kind: 1 }))), plain(nostrAda.sign({ kind: 7 })), { id: 1 }];
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 }).on('connection', (socket) =>
    socket.on('message', (bytes) => {
      const [type, id, { until: end = Infinity } = {}] = JSON.parse(String(bytes));
      const send = (...message: unknown[]) => socket.send(JSON.stringify(message));
      if (type === 'NEG-OPEN') send('NOTICE', 'unknown command');
      if (type !== 'REQ') return;
      socket.send('not JSON');
      const page = notes
        .map(plain)
        .filter(({ created_at }) => created_at <= end)
        .slice(0, 5);
      for (const event of page.length > 0 ? [...bad, ...page] : []) send('EVENT', id, event);
      send('EOSE', id);
    }),
  );
  await once(server, 'listening');
  cleanUp(() => server.close());
  const near = await relayWith([
    {
      url: `ws://127.0.0.1:${(server.address() as any).port}`,
      speaks: 'nostr',
      direction: 'down',
      filters: { kinds: [1] },
    },
  ]);
  await settles(near.ids).toEqual(sorted(notes));
});

test("the manual's file of peers is sound", () => {
  const [, text] = /```yaml\n(.*?)```/s.exec(readFileSync('docs/federation.md', 'utf8')) ?? [];
  expect(readPeers(fileOf(text)).map(({ filters }) => filters[0].protocols.join())).toEqual([
    'aether,nostr,anp2',
    'nostr',
    'anp2',
  ]);
});

test.each([
  [{ url: 'ftp://127.0.0.1' }, 'peers.0: "ftp://127.0.0.1" is not one of'],
  [{ speaks: 'anp2' }, 'http:// or https://'],
  [{ direction: undefined }, 'peers.0.direction'],
  [{ filters: { kind: 1 } }, 'kind'],
])('a peer with %j is refused at start', async (change, cause) => {
  await expect(relayWith([{ url: 'ws://127.0.0.1:1', direction: 'none', ...change }])).rejects.toThrow(cause);
});
