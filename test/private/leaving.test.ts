import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { withSite } from '../../src/data/site.js';
import { mirrorTags } from '../../src/event/copies.js';
import type { EventRecord } from '../../src/event/record.js';
import { PROTOCOLS } from '../../src/event/rules.js';
import { backstageOf } from '../../src/relay/backstage.js';
import { parseRetention } from '../../src/relay/upkeep/retention.js';
import { sweep } from '../../src/relay/upkeep/sweeper.js';
import { parseConfig } from '../../src/server/config.js';
import { MemoryStore } from '../../storage/index.js';
import { keyOf } from '../carrier/samples.js';
import { outcome, ruledBy } from '../membrane/support.js';
import { call, nostrClient, until } from '../support/doors.js';
import { idsOf } from '../support/records.js';
import { tempFolder } from '../support/relay.js';
import { ada, at, bob, deletion, eve, note, now, wrapFor } from './support.js';

const EVERYTHING = { protocols: PROTOCOLS, limit: 5000 };
const COVERED = 'blocked: a request to vanish covers this event';
const [before, then] = [{ createdAt: at(now() - 7300) }, at(now() - 7200)];
const vanish = (key: typeof ada, url = 'ALL_RELAYS', createdAt = then) =>
  key.sign({ kind: 62, tags: [['relay', url]], createdAt });
const onDisk = () => ({ storage: 'sqlite', durability: 'os', data: tempFolder() });
const foreignMirrorOf = (event: EventRecord, tags = mirrorTags(event)) =>
  keyOf('f0').sign({ kind: 1, content: event.text, createdAt: event.createdAt, tags });

/** What the store has, past the gate, but for the relay's own records. */
async function storedIn(store: Pick<MemoryStore, 'query'>) {
  const { events } = await store.query({ filter: EVERYTHING, limit: 5000, upTo: Number.MAX_SAFE_INTEGER, now: 0 });
  return events.filter(({ kind }) => kind < 39_990);
}
const storedIds = async ({ relay }: { relay: any }) => idsOf(await storedIn(backstageOf(relay).store)).sort();

test('a key vanishes with its mirrors and gift wraps, for good, though the relay moves to another port', async () => {
  const settings = { ...onDisk(), bridge: true };
  const first = await ruledBy([{ name: 'held', when: 'event.kind == 9', action: 'quarantine' }], settings);
  const [post, elsewhere, deleted] = [note(ada, before), note(ada, before), note(ada, before)];
  const gone = [
    post,
    ...[0, 7, 30_023].map((kind) => note(ada, { kind, content: '{}', ...before })),
    wrapFor(ada, before),
    foreignMirrorOf(post, mirrorTags(post).slice(1)),
    foreignMirrorOf(elsewhere),
    foreignMirrorOf(deleted, mirrorTags(deleted).slice(1)),
    ada.sign({ kind: 5, tags: [['e', deleted.id]], ...before }),
  ];
  const kept = [
    note(ada, { kind: 7 }),
    note(bob, { kind: 4, tags: [['p', ada.pubkey]], ...before }),
    wrapFor(bob, before),
  ];
  for (const event of [...gone, ...kept]) await first.client.publish(event);
  await outcome(first.client.publish(note(ada, { kind: 9, ...before })));
  await until(async () => (await storedIds(first)).length === gone.length + kept.length + 4);
  const request = vanish(ada, `${first.urls.http.replace('http', 'ws')}/`);
  expect(await (await nostrClient(first.urls.http)).publish(request)).toEqual([true, '']);
  const left = async ({ relay }: typeof first) =>
    (await storedIn(backstageOf(relay).store)).filter(({ protocol, kind }) => protocol !== 'anp2' || kind !== 9);
  const expected = idsOf([...kept, request]).sort();
  await expect.poll(async () => idsOf(await left(first)).sort(), { timeout: 20_000 }).toEqual(expected);
  expect(await first.manage('listeventsneedingmoderation')).toEqual([]);
  expect(await first.client.query({ protocols: ['anp2'], kinds: [9] })).toHaveLength(1);
  await first.client.publish(deletion(ada, request));
  await first.close();

  const again = [...gone, elsewhere, wrapFor(ada, before)];
  const results = await withSite(parseConfig(settings), 'existing', (site) => site.import(again));
  expect(results.map((result: any) => result.detail.reason)).toEqual(again.map(() => 'deleted'));
  const second = await ruledBy(undefined, settings);
  await sweep(second.relay, parseRetention('62=1h,39995=1h'));
  expect(await storedIds(second)).toContain(request.id);
  for (const event of [post, elsewhere, foreignMirrorOf(note(ada, before))])
    expect(await outcome(second.client.publish(event))).toBe(COVERED);
  for (const event of [note(ada), wrapFor(ada)]) expect(await second.client.publish(event)).toBe('stored');
});

test('a request for another relay does nothing, until its URL becomes this one', async () => {
  const [settings, post] = [onDisk(), note(ada, before)];
  const first = await ruledBy(undefined, settings);
  for (const event of [post, vanish(ada, 'wss://Relay.example')]) await first.client.publish(event);
  expect([await storedIds(first), first.logged.at(-1)]).toEqual([
    expect.arrayContaining([post.id]),
    expect.stringContaining('--public-url'),
  ]);
  await first.close();
  const second = await ruledBy(undefined, { ...settings, publicUrl: ['https://relay.example/'] });
  expect((await second.client.query(EVERYTHING)).map(({ kind }) => kind)).toEqual([62]);
});

test.each(['first', 'last'])('an import with the request %s leaves nothing behind', async (place) => {
  const [config, posts, request] = [
    parseConfig(onDisk()),
    Array.from({ length: 150 }, () => note(ada, before)),
    vanish(ada),
  ];
  await withSite(config, 'create', (site) =>
    site.import(place === 'first' ? [request, ...posts] : [...posts, request]),
  );
  expect(idsOf(await withSite(config, 'existing', ({ store }) => storedIn(store)))).toEqual([request.id]);
});

test('what could not be erased is neither served nor counted, and the next start erases it', async () => {
  const [store, post, request] = [new MemoryStore(), note(ada, before), vanish(ada)];
  Object.assign(store, { remove: () => Promise.reject(new Error('the disk is full')) });
  const first = await ruledBy(undefined, { store });
  const nostr = await nostrClient(first.urls.http);
  for (const event of [post, request]) await nostr.publish(event);
  expect([await nostr.query({}), (await nostr.ask('COUNT', 'c', {}))[2]]).toEqual([[request.id], { count: 1 }]);
  expect(await storedIds(first)).toContain(post.id);
  await first.close();
  delete (store as any).remove;
  const second = await ruledBy(undefined, { store });
  await expect.poll(() => storedIds(second)).toEqual([request.id]);
});

test("a banned key's request reaches a peer that asked for notes alone, and the mirrors that it holds", async () => {
  const [peer, data] = [await ruledBy(undefined), tempFolder()];
  const filters = { protocols: ['anp2', 'aether'], kinds: [1] };
  writeFileSync(`${data}/peers.json`, JSON.stringify({ peers: [{ url: peer.urls.tcp, direction: 'up', filters }] }));
  const { client, manage } = await ruledBy(undefined, { bridge: true, peers: `${data}/peers.json` });
  await client.publish(note(ada, { tags: [['t', 'plans']], ...before }));
  const rooms = async () => (await call(peer.urls.http, '/rooms')).json.rooms.length;
  await until(async () => (await storedIds(peer)).length === 2 && (await rooms()) === 1);
  await manage('banpubkey', ada.pubkey);
  await client.publish(vanish(ada));
  await until(async () => (await storedIn(backstageOf(peer.relay).store)).every(({ kind }) => kind !== 1));
  await until(async () => (await rooms()) === 0);
});

test("a recipient's deletion takes a mirror of the gift wrap with it", async () => {
  const [relay, wrap] = [await ruledBy(undefined), wrapFor(bob)];
  const request = deletion(bob, wrap);
  for (const event of [wrap, foreignMirrorOf(wrap), request]) await relay.client.publish(event);
  expect(await storedIds(relay)).toEqual([request.id]);
});

test.each(['unallowpubkey', 'banpubkey'])(
  'after %s a key can delete and vanish, and do nothing else',
  async (method) => {
    const relay = await ruledBy(undefined);
    const [post, other, bobs, wrap] = [note(ada, before), note(ada, before), note(bob), wrapFor(ada, before)];
    const [article, silent] = [note(ada, { kind: 30_023, tags: [['d', 'a:b']], ...before }), keyOf('51', 'nostr')];
    for (const event of [post, other, bobs, wrap, article]) await relay.client.publish(event);
    for (const key of [ada, bob, silent]) await relay.manage('allowpubkey', key.pubkey);
    for (const key of [ada, silent]) await relay.manage(method, key.pubkey);
    const send = (event: EventRecord) => outcome(relay.client.publish(event));
    for (const event of [
      note(ada),
      deletion(ada, bobs),
      deletion(eve, post),
      vanish(eve),
      vanish(ada, 'wss://other.example'),
    ])
      expect(await send(event)).toMatch(/^blocked: this key is/);
    const byAddress = ada.sign({ kind: 5, tags: [['a', `30023:${ada.pubkey}:a:b`]] });
    const requests = [deletion(ada, post), deletion(ada, wrap), byAddress, vanish(ada), vanish(silent)];
    for (const event of requests) expect([await send(event), await send(event)]).toEqual(['stored', 'duplicate']);
    expect(await send(vanish(silent, 'ALL_RELAYS', at(now())))).toMatch(/^blocked: this key is/);
    expect(await storedIds(relay)).toEqual(idsOf([bobs, ...requests]).sort());
  },
);
