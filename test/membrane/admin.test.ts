import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { getToken } from 'nostr-tools/nip98';
import { finalizeEvent } from 'nostr-tools/pure';
import { expect, test } from 'vitest';
import { protocolEvent } from '../../src/carrier/index.js';
import { authorization, connect } from '../../src/client/index.js';
import { OWN_KINDS, ownRecord } from '../../src/relay/own-records.js';
import { parseRetention } from '../../src/relay/upkeep/retention.js';
import { sweep } from '../../src/relay/upkeep/sweeper.js';
import { ada, bob, eve, NOTE, note } from '../carrier/samples.js';
import { aether } from '../server/process.js';
import { call, until } from '../support/doors.js';
import { FIXTURES } from '../support/fixtures.js';
import { idsOf } from '../support/records.js';
import { tempFolder } from '../support/relay.js';
import { admin, fileOf, outcome, ruledBy } from './support.js';

const RPC = 'application/nostr+json+rpc';
const HOLD = { name: 'review', when: "event.content.contains('link')", action: 'quarantine' };

test("administration is off without an admin key, and with one takes only that key's signature of this very request", async () => {
  const request = { method: 'supportedmethods', params: [] };
  const body = JSON.stringify(request);
  const ask = (url: string, Authorization: string) =>
    call(url, '/', body, { headers: { 'Content-Type': RPC, Authorization } });
  const [off, { urls }] = [await ruledBy(undefined, { adminKey: [] }), await ruledBy(undefined)];
  expect((await ask(off.urls.http, authorization(admin, off.urls.http, { method: 'POST', body }))).status).toBe(404);
  const wrong = [
    [ada, urls.http, body],
    [admin, off.urls.http, body],
    [admin, urls.http, '{}'],
    [admin, urls.http, undefined],
  ] as const;
  for (const proof of ['', ...wrong.map(([key, url, text]) => authorization(key, url, { method: 'POST', body: text }))])
    expect((await ask(urls.http, proof)).status).toBe(401);
  const token = await getToken(
    urls.http.replace('http', 'ws'),
    'post',
    (event) => finalizeEvent(event, Buffer.from(admin.exportSecret(), 'hex')),
    true,
    request,
  );
  expect((await ask(urls.http, token)).json.result).toContain('banpubkey');
});

test('lists take effect at once, outlast a restart and retention, and no client can read or write their records', async () => {
  const first = await ruledBy(undefined, { storage: 'sqlite' });
  const [kept, banned] = [ada.sign({ kind: 1 }), ada.sign({ kind: 1 })];
  for (const event of [kept, banned, eve.sign({ kind: 1 })]) await first.client.publish(event);
  for (const [method, value] of [
    ['banpubkey', eve.pubkey],
    ['banevent', banned.id],
    ['disallowkind', 7],
    ['blockip', '2001:0DB8::1'],
  ])
    expect(await first.manage(method as string, value, 'why')).toBe(true);
  expect(idsOf(await first.client.query({}))).toEqual([kept.id]);
  await sweep(first.relay, parseRetention('1=forever,*=0s'));
  await first.close();

  const { client, manage } = await ruledBy(undefined, { storage: 'sqlite', data: first.data });
  const tried = (...events: (typeof kept)[]) => Promise.all(events.map((event) => outcome(client.publish(event))));
  expect(
    await tried(
      eve.sign({ kind: 1 }),
      ada.sign({ kind: 7 }),
      ownRecord(OWN_KINDS.listEntry, `banned:pubkey:${eve.pubkey}`, 1n, ''),
    ),
  ).toEqual(['key is banned', 'kind 7', 'own records'].map((cause) => expect.stringContaining(cause)));
  expect(
    await Promise.all(
      ['listbannedpubkeys', 'listallowedpubkeys', 'listdisallowedkinds', 'listblockedips'].map((method) =>
        manage(method),
      ),
    ),
  ).toEqual([[{ pubkey: eve.pubkey, reason: 'why' }], [], [7], [{ ip: '2001:db8:0:0::/64', reason: 'why' }]]);
  for (const [method, value] of [
    ['unbanpubkey', eve.pubkey],
    ['allowpubkey', bob.pubkey],
    ['unblockip', '2001:db8:0:0::/64'],
  ])
    await manage(method, value);
  expect([
    await tried(ada.sign({ kind: 1 }), bob.sign({ kind: 1 })),
    (await client.query({})).length,
    await manage('listblockedips'),
  ]).toEqual([[expect.stringContaining('allow list'), 'stored'], 3, []]);
  expect([await manage('banpubkey', 'nobody'), await manage('explode')]).toEqual([
    expect.stringContaining('pubkey: must be 64 hex'),
    expect.stringContaining('no method'),
  ]);
});

test('a blocked address is cut off and kept out, and the command line can let it in again', async () => {
  const { client, manage, urls, data } = await ruledBy(undefined);
  await manage('blockip', '127.0.0.1');
  expect((await client.closed).message).toContain('blocked');
  await expect(connect(urls.ws)).rejects.toThrow('blocked');
  await aether(['admin', 'unblockip', '127.0.0.1', '--data', data]);
  expect(await manage('listblockedips')).toEqual([]);
});

test('quarantine is durable, and is listed, released and dropped with the relay running or stopped', async () => {
  const first = await ruledBy([HOLD], { storage: 'sqlite' });
  const [one, two, three] = [1, 2, 3].map((i) => ada.sign({ kind: 1, content: `link ${i}` }));
  for (const event of [one, one, two, three])
    expect(await outcome(first.client.publish(event))).toMatch(/^blocked: quarantined/);
  expect([
    await outcome(first.client.publish(ada.sign({ kind: 20_000, content: 'link' }))),
    await first.client.query({}),
  ]).toEqual([expect.stringContaining('cannot wait'), []]);
  const cli = (...words: string[]) => aether(['quarantine', ...words, '--data', first.data]);
  const held = async () => (await cli('list')).stdout.split('\n').flatMap((line) => (line ? JSON.parse(line).id : []));
  const live = (await first.client.subscribe({}))[Symbol.asyncIterator]();
  await cli('release', one.id);
  expect((await live.next()).value.id).toBe(one.id);
  await first.close();

  expect([await held(), (await cli('show', two.id)).stdout]).toEqual([
    idsOf([two, three]),
    `${Buffer.from(two.json)}\n`,
  ]);
  expect((await cli('release', two.id)).stderr).toContain('--policy');
  await cli('release', two.id, '--policy', first.policy);
  expect(await cli('drop', one.id, three.id)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(`${one.id} is not in quarantine`),
  });
  const { client, manage } = await ruledBy([HOLD], { storage: 'sqlite', data: first.data });
  await outcome(client.publish(three));
  expect([idsOf(await client.query({})), await manage('listeventsneedingmoderation')]).toEqual([idsOf([two, one]), []]);
});

test('a released carrier is still redacted', async () => {
  const { client, manage } = await ruledBy([HOLD, { name: 'privacy', action: 'redact', fields: 'people' }], {
    carriers: true,
  });
  const original = note(ada, { text: 'link', people: [] });
  for (const event of [protocolEvent(ada, NOTE), original]) await outcome(client.publish(event));
  await manage('allowevent', original.id);
  expect((await client.query({ kinds: [original.kind] })).map(({ text }) => JSON.parse(text).payload)).toEqual([
    { text: 'link' },
  ]);
});

test('an export carries the lists and the quarantine to another folder, and an import passes the rules', async () => {
  const { client, manage, data, policy } = await ruledBy([HOLD]);
  const held = ada.sign({ kind: 1, content: 'link' });
  await outcome(client.publish(held));
  await manage('banpubkey', eve.pubkey);
  const [moved, late] = [tempFolder(), ada.sign({ kind: 1, content: 'another link' })];
  const file = fileOf(`${(await aether(['export', '--data', data])).stdout}${Buffer.from(late.json)}`);
  expect((await aether(['import', file, '--data', moved, '--policy', policy])).stderr).toContain('line 3: quarantined');
  const second = await ruledBy(undefined, { storage: 'sqlite', data: moved });
  expect([idsOf(await second.manage('listeventsneedingmoderation')), await second.manage('listbannedpubkeys')]).toEqual(
    [idsOf([held, late]), [{ pubkey: eve.pubkey, reason: '' }]],
  );
});

test('policy test gives each event of a file its verdict', async () => {
  const rules = fileOf({
    rules: [
      HOLD,
      { name: 'privacy', action: 'redact', fields: 'people' },
      { name: 'slow', when: 'event.kind == 1', action: 'limit', rate: '1/h' },
    ],
  });
  const events = [
    protocolEvent(ada, NOTE),
    note(ada, { text: '', people: [] }),
    note(ada, {}),
    ada.sign({ kind: 1, content: 'link' }),
    ada.sign({ kind: 1 }),
    ada.sign({ kind: 1 }),
  ];
  const file = fileOf(Buffer.from(`\ufeff${events.map(({ json }) => Buffer.from(json)).join('\r\n\r\n')}`, 'utf16le'));
  const verdicts = async (...flags: string[]) =>
    (await aether(['policy', 'test', rules, file, '--carriers', ...flags])).stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).verdict);
  expect(await verdicts()).toEqual(['allow', 'reduce', 'invalid', 'quarantine', 'allow', 'limit']);
  expect((await verdicts('--on', 'egress')).slice(0, 2)).toEqual(['allow', 'deny']);
  expect(new Set(await verdicts('--door', 'release'))).toEqual(new Set(['allow']));
});

test('banning the only allowed key does not open the relay, and allowing lifts a ban', async () => {
  const { client, manage } = await ruledBy(undefined);
  const tried = () => Promise.all([ada, eve].map((key) => outcome(client.publish(key.sign({ kind: 1 })))));
  await manage('allowpubkey', eve.pubkey);
  const spared = eve.sign({ kind: 2 });
  await client.publish(spared);
  await manage('banpubkey', eve.pubkey);
  await manage('allowevent', spared.id);
  expect([await tried(), idsOf(await client.query({}))]).toEqual([
    [expect.stringContaining('allow list'), expect.stringContaining('banned')],
    [spared.id],
  ]);
  await manage('allowpubkey', eve.pubkey);
  expect([(await tried())[1], await manage('listbannedpubkeys')]).toEqual(['stored', []]);
});

test('an import keeps what came before a list, and a held event of the largest size', async () => {
  const { client, manage, data } = await ruledBy([HOLD]);
  await manage('allowpubkey', ada.pubkey);
  const [held, old] = [ada.sign({ kind: 1, content: 'link'.padEnd(2 ** 20 - 200, '"') }), bob.sign({ kind: 1 })];
  expect(await outcome(client.publish(held))).toContain('quarantined');
  const moved = tempFolder();
  const [file, late] = [fileOf((await aether(['export', '--data', data])).stdout), fileOf(old.json)];
  for (const path of [file, late]) expect(await aether(['import', path, '--data', moved])).toMatchObject({ status: 0 });
  const second = await ruledBy(undefined, { storage: 'sqlite', data: moved });
  expect([idsOf(await second.manage('listeventsneedingmoderation')), idsOf(await second.client.query({}))]).toEqual([
    [held.id],
    [old.id],
  ]);
});

test('a dropped event stays dropped even if it is dated ahead', async () => {
  const { client, manage } = await ruledBy([HOLD]);
  const ahead = ada.sign({ kind: 1, content: 'link', createdAt: BigInt(Date.now() + 30_000) * 1_000_000n });
  await outcome(client.publish(ahead));
  await manage('dropevent', ahead.id);
  expect([await outcome(client.publish(ahead)), await manage('listeventsneedingmoderation')]).toEqual([
    expect.stringContaining('released or dropped'),
    [],
  ]);
});

test("sending an event again does not use up its author's limit, but being held does", async () => {
  const { client } = await ruledBy([{ name: 'slow', action: 'limit', rate: '3/h' }, HOLD]);
  const [first, held, ...later] = ['a', 'link', 'b', 'c'].map((content) => ada.sign({ kind: 1, content }));
  await client.publish(first);
  const burst = Array.from({ length: 20 }, () => client.publish(first));
  const results: string[] = [...new Set(await Promise.all(burst))];
  for (const event of [held, held, held, ...later])
    results.push(String(await outcome(client.publish(event))).split(':')[0]);
  expect(results.join(' ')).toBe('duplicate blocked blocked blocked stored rate_limited');
});

test("retention leaves carriers' protocols alone unless it names their kind", async () => {
  const { client, relay } = await ruledBy(undefined);
  await client.publish(protocolEvent(ada, NOTE));
  const leftBy = async (rules: string) => sweep(relay, parseRetention(rules)).then(() => client.query({}));
  expect([(await leftBy('*=1d')).length, (await leftBy('4101=1d')).length]).toEqual([1, 0]);
});

test("a ban withholds the bridge's mirrors too, until it is lifted", async () => {
  const { client, manage } = await ruledBy(undefined, { bridge: true });
  const [spam, other] = [eve, ada].map((key) => key.sign({ kind: 1, content: 'buy' }));
  const served = async () => (await client.query({ protocols: ['aether', 'nostr', 'anp2'] })).length;
  for (const event of [spam, other]) await client.publish(event);
  await until(async () => (await served()) === 6);
  const after = (method: string, value: string) => manage(method, value).then(served);
  expect([
    await after('banevent', spam.id),
    await after('unbanevent', spam.id),
    await after('banpubkey', eve.pubkey),
    await after('unbanpubkey', eve.pubkey),
  ]).toEqual([3, 6, 3, 6]);
});

const formats = readdirSync(FIXTURES).filter((format) => existsSync(join(FIXTURES, format, 'own-records.jsonl')));

test.each(formats)('the lists and the quarantine of %s hold', async (format) => {
  const data = tempFolder();
  await aether(['import', join(FIXTURES, format, 'own-records.jsonl'), '--data', data]);
  const { manage, client } = await ruledBy(undefined, { storage: 'sqlite', data });
  const [held] = await manage('listeventsneedingmoderation');
  await manage('releaseevent', held.id);
  expect([
    await manage('listbannedpubkeys'),
    await manage('listallowedkinds'),
    (await client.query({}))[0].text,
  ]).toEqual([[{ pubkey: eve.pubkey, reason: 'spam' }], [1], 'link']);
});

test('the command warns when it takes the last key off the allow list', async () => {
  const { manage, data } = await ruledBy(undefined);
  for (const { pubkey } of [ada, eve]) await manage('allowpubkey', pubkey);
  const warningFor = async ({ pubkey }: typeof ada) =>
    (await aether(['admin', 'unallowpubkey', pubkey, '--data', data])).stderr;
  expect([await warningFor(ada), await warningFor(eve)]).toEqual(['', expect.stringContaining('anyone may write')]);
});
