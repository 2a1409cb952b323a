import * as nip17 from 'nostr-tools/nip17';
import { SimplePool, useWebSocketImplementation } from 'nostr-tools/pool';
import { finalizeEvent, generateSecretKey, getPublicKey } from 'nostr-tools/pure';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { PROTOCOLS } from '../../src/event/rules.js';
import { keyOf } from '../carrier/samples.js';
import { outcome, ruledBy } from '../membrane/support.js';
import { nostrClient, until } from '../support/doors.js';
import { cleanUp, tempFolder } from '../support/relay.js';
import { ada, bob, deletion, eve, information, note, now, signedIn, wrapFor } from './support.js';

test('two members hold a NIP-17 conversation with nostr-tools, which signs in when it is told to', async () => {
  const { urls, manage } = await ruledBy(undefined, { read: 'members' });
  const relays = [urls.http.replace('http', 'ws')];
  useWebSocketImplementation(WebSocket);
  const join = async () => {
    const [secret, pool, heard] = [generateSecretKey(), new SimplePool(), [] as string[]];
    const [publicKey, wraps] = [getPublicKey(secret), [] as string[]];
    const onauth = async (template: any) => finalizeEvent(template, secret);
    const publish = (event: any) => Promise.all(pool.publish(relays, event, { onauth }));
    cleanUp(() => pool.destroy());
    await manage('allowpubkey', publicKey);
    const sign = (kind: number, tags: string[][]) => onauth({ kind, tags, content: '', created_at: now() });
    await publish(await sign(10_050, [['relay', relays[0]]]));
    const inbox = { kinds: [1059], '#p': [publicKey] };
    const onevent = (wrap: any) => wraps.push(wrap.id) && heard.push(nip17.unwrapEvent(wrap, secret).content);
    const listen = () => pool.subscribe(relays, inbox, { onauth, onevent });
    const say = async (text: string, to: { publicKey: string }) => {
      for (const wrap of nip17.wrapManyEvents(secret, [{ publicKey: to.publicKey }], text)) await publish(wrap);
    };
    const stored = async (filter: object) => (await pool.querySync(relays, filter)).map(({ id }) => id);
    return { publicKey, heard, wraps, inbox, sign, publish, listen, say, stored };
  };
  const [first, second] = [await join(), await join()];
  await first.say('are you there?', second);
  for (const each of [first, second]) each.listen();
  await until(() => first.heard.length + second.heard.length === 2);
  expect(await second.stored({ kinds: [10_050], authors: [first.publicKey] })).toHaveLength(1);
  await second.say('yes', first);
  for (const { heard } of [first, second])
    await expect.poll(() => heard, { timeout: 20_000 }).toEqual(['are you there?', 'yes']);
  expect(await first.stored(second.inbox)).toEqual([]);
  await second.publish(await second.sign(5, [['e', second.wraps[0]]]));
  expect(await second.stored(second.inbox)).toEqual([second.wraps[1]]);
});

test('a filter for an inbox asks for a sign-in, whatever else is asked for', async () => {
  const client = await nostrClient((await ruledBy(undefined)).urls.http);
  const inbox = { kinds: [25_910, 1059], '#p': [ada.pubkey] };
  expect((await client.request({ kinds: [1] }, inbox)).end[2]).toMatch(/^auth-required: /);
  expect((await client.ask('COUNT', 'c', inbox))[2]).toMatch(/^auth-required: /);
  for (const filter of [{ kinds: [25_910, 1059] }, { '#p': [ada.pubkey] }])
    expect((await client.request(filter)).end[0]).toBe('EOSE');
});

test('--private-kinds decides what is read, counted and mirrored', async () => {
  const store = { storage: 'sqlite', durability: 'os', data: tempFolder(), bridge: true };
  const before = await ruledBy(undefined, store);
  const [post, wrap] = [note(ada, { tags: [['p', bob.pubkey]] }), wrapFor(bob)];
  for (const event of [post, wrap]) await before.client.publish(event);
  await until(async () => (await before.client.query({ protocols: PROTOCOLS })).length === 3);
  await before.close();
  const { urls, client, open } = await ruledBy(undefined, { ...store, privateKinds: '1, 4' });
  expect((await client.query({ protocols: PROTOCOLS })).map(({ id }) => id)).toEqual([wrap.id]);
  expect(await (await open(bob)).query({ protocols: PROTOCOLS })).toHaveLength(4);
  expect((await (await nostrClient(urls.http)).ask('COUNT', 'c', {}))[2]).toEqual({ count: 1 });
  expect((await information(urls.http)).supported_nips).not.toContain(17);
});

test("a recipient's deletion holds whichever comes first, and reaches nothing else that names them", async () => {
  const client = await signedIn((await ruledBy(undefined)).urls.http, bob);
  const [early, late, kept] = [wrapFor(bob), wrapFor(bob), wrapFor(bob)];
  const message = note(ada, { kind: 4, tags: [['p', bob.pubkey]] });
  for (const event of [
    early,
    kept,
    message,
    deletion(eve, kept),
    ...[early, late, message].map((each) => deletion(bob, each)),
  ])
    expect(await client.publish(event)).toEqual([true, '']);
  for (const wrap of [early, late])
    expect(await client.publish(wrap)).toEqual([false, 'blocked: this event has been deleted']);
  expect((await client.query({ '#p': [bob.pubkey] })).sort()).toEqual([kept.id, message.id].sort());
});

test('--inbox takes what names a member, in any protocol, unless either key is banned', async () => {
  const { client, manage } = await ruledBy(undefined, { inbox: true });
  for (const key of [ada, bob]) await manage('allowpubkey', key.pubkey);
  await manage('banpubkey', bob.pubkey);
  const to = (key: typeof ada, by = eve) => outcome(client.publish(note(by, { tags: [['p', key.pubkey]] })));
  for (const sender of [eve, keyOf('e3')]) expect(await to(ada, sender)).toBe('stored');
  for (const key of [bob, eve]) expect(await to(key)).toMatch(/no p tag names one that is$/);
  expect(await to(ada, bob)).toBe('blocked: this key is banned');
});
