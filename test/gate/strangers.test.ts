// What anyone can publish must neither lay another's copies open nor take them away.
import { expect, test } from 'vitest';
import { carrierEvent, openCarrier, protocolEvent } from '../../src/carrier/index.js';
import type { EventRecord } from '../../src/client/index.js';
import { PROTOCOLS } from '../../src/event/rules.js';
import { backstageOf } from '../../src/relay/backstage.js';
import { parseRetention } from '../../src/relay/upkeep/retention.js';
import { sweep } from '../../src/relay/upkeep/sweeper.js';
import { ada, bob, eve, NOTE, note } from '../carrier/samples.js';
import { ruledBy } from '../membrane/support.js';
import { call } from '../support/doors.js';
import { author, logAll, SECOND } from '../support/records.js';

type Running = Awaited<ReturnType<typeof ruledBy>>;
const has = async ({ client }: Running, { id }: EventRecord) =>
  (await client.query({ protocols: PROTOCOLS, ids: [id] })).length > 0;
const REDACT = { name: 'people', action: 'redact', classes: ['private'] };
const people = [{ email: 'a@example.org' }];
const MEGABYTE = 'x'.repeat(1_000_000);
const hashTag = (event: EventRecord) => ['carrier', openCarrier(event).signal.id];

/** The record of a hop is the simplest thing that is made from a carrier. */
const madeFrom = (source: EventRecord) =>
  bob.sign({ kind: 4102, tags: [['input', hashTag(source)[1]]], content: '{}' });

test("a flood under a source's hash does not free its copies from a ban, nor any that are read with them", async () => {
  const relay = await ruledBy(undefined);
  const sources = ['rain', 'snow'].map((text) => note(ada, { text }));
  const copies = [...sources.map(madeFrom), carrierEvent(bob, openCarrier(sources[0]))];
  const flood = Array.from({ length: 36 }, (_, i) =>
    eve.sign({ kind: 4100, tags: [hashTag(sources[0])], content: i + MEGABYTE }),
  );
  await relay.relay.commit([...sources, ...flood, ...copies]);
  const served = async () => (await relay.client.query({ authors: [bob.pubkey] })).length;
  await relay.manage('banpubkey', eve.pubkey);
  expect(await served()).toBe(3);
  await relay.manage('banpubkey', ada.pubkey);
  expect(await served()).toBe(0);
});

test('small copies follow their sources, however large those are together', async () => {
  const relay = await ruledBy(undefined);
  const sources = Array.from({ length: 36 }, (_, i) =>
    ada.sign({ kind: 4100, tags: [['carrier', `hash${i}`]], content: MEGABYTE }),
  );
  const copies = sources.map((_, i) => bob.sign({ kind: 4102, tags: [['input', `hash${i}`]] }));
  await relay.relay.commit([...sources, ...copies]);
  expect(await relay.client.query({ kinds: [4102] })).toHaveLength(36);
  await relay.manage('banpubkey', ada.pubkey);
  expect(await relay.client.query({ kinds: [4102] })).toHaveLength(0);
});

test('where a copy came without its source, only the real one can take that place', async () => {
  const relay = await ruledBy(undefined);
  const [absent, late] = ['rain', 'snow'].map((text) => note(ada, { text }));
  const [orphan, early] = [absent, late].map(madeFrom);
  const impostor = eve.sign({ kind: 4100, tags: [hashTag(absent), ['tenant', 'nobody']], content: absent.text });
  for (const event of [orphan, early, impostor, late]) await relay.client.publish(event);
  expect(await has(relay, orphan)).toBe(true);
  await relay.relay.remove([impostor, late], 'for good');
  expect([await has(relay, orphan), await has(relay, early)]).toEqual([true, false]);
});

test("strangers' deletions neither withdraw a mirror nor drown out its author's, and few are read", async () => {
  const relay = await ruledBy(undefined);
  const [writer, stranger] = [author('ada', 'nostr'), author('eve', 'nostr')];
  const original = writer.sign();
  const tags = [
    ['origin', writer.pubkey],
    ['proxy', original.id, 'nostr'],
  ];
  const [mirror, deletion] = [author('bridge').sign({ tags }), { kind: 5, tags: [['e', original.id]] }];
  await relay.relay.commit([
    mirror,
    ...Array.from({ length: 60 }, (_, i) => stranger.sign({ ...deletion, content: `${i}` })),
  ]);
  expect(await has(relay, mirror)).toBe(true);
  await relay.relay.commit([writer.sign({ ...deletion, createdAt: SECOND })]);
  const { store } = backstageOf(relay.relay);
  const [query, read] = [store.query.bind(store), [] as EventRecord[]];
  store.query = (request) => query(request).then((page) => (read.push(...page.events) ? page : page));
  expect(await has(relay, mirror)).toBe(false);
  expect(read.length).toBeLessThan(30);
});

test('a read rule on what a carrier says holds after a start without --carriers', async () => {
  const rules = [
    { name: 'own', on: 'read', when: "has(carrier.payload) && carrier.payload.text == 'secret'", action: 'deny' },
  ];
  const first = await ruledBy(rules, { storage: 'sqlite', carriers: true });
  const [open, secret] = ['rain', 'secret'].map((text) => note(ada, { text }));
  for (const event of [protocolEvent(ada, NOTE), open, secret]) await first.client.publish(event);
  await first.close();
  const relay = await ruledBy(rules, { storage: 'sqlite', data: first.data });
  expect([await has(relay, open), await has(relay, secret)]).toEqual([true, false]);
});

test.each([
  ['4100=forever,*=1h', 2],
  ['30000-39999=1h', 2],
  ['4100=2h,*=1h', 0],
  ['4100=1h', 1],
  ['39992=1h', 0],
])('retention %s leaves %i of a reduced copy and its sealed original', async (rules, left) => {
  const relay = await ruledBy([REDACT], { carriers: true });
  const ts = new Date(Date.now() - 3 * 3_600_000).toISOString();
  for (const event of [protocolEvent(ada, NOTE), note(ada, { text: 'rain', people }, { ts })])
    await relay.client.publish(event);
  await sweep(relay.relay, parseRetention(rules));
  expect(await logAll(backstageOf(relay.relay).store, { kinds: [4100, 39_992] })).toHaveLength(left);
});

test("a deleted note's mirror leaves ANP2's counts at once, even if it stays in the store", async () => {
  const relay = await ruledBy(undefined);
  const writer = author('ada', 'nostr');
  const original = writer.sign();
  const tags = [
    ['t', 'rain'],
    ['proxy', original.id, 'nostr'],
  ];
  for (const event of [original, author('bridge', 'anp2').sign({ tags })]) await relay.client.publish(event);
  const rooms = async () => (await call(relay.urls.http, '/rooms')).json.rooms.length;
  expect(await rooms()).toBe(1);
  await relay.client.publish(writer.sign({ kind: 5, tags: [['e', original.id]] }));
  expect(await rooms()).toBe(0);
});
