import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Ruleset } from '../../src/access/ruleset.js';
import { authorization, connect } from '../../src/client/index.js';
import { ada, bob, keyOf } from '../carrier/samples.js';
import { call, nostrClient, plain, until } from '../support/doors.js';
import { fileOf, outcome, ruledBy } from './support.js';

const [nostrAda, anp2Ada] = [keyOf('0a', 'nostr'), keyOf('0a', 'anp2')];

test('a rule holds at every door, and an earlier allow outweighs it', async () => {
  const { client, urls } = await ruledBy([
    { name: 'friend', when: `event.pubkey == '${bob.pubkey}'`, action: 'allow' },
    { name: 'spam', when: "event.content.matches('(?i)casino')", action: 'deny', message: 'no gambling' },
  ]);
  const [spam, nostr] = [{ kind: 1, content: 'CASINO' }, await nostrClient(urls.http)];
  const posted = async (path: string, key: typeof ada) =>
    (await call(urls.http, path, plain(key.sign(spam)))).json.detail;
  expect([
    await outcome(client.publish(ada.sign(spam))),
    await nostr.publish(nostrAda.sign(spam)),
    await posted('/v1/events', ada),
    await posted('/events', anp2Ada),
  ]).toEqual(['blocked: no gambling', [false, 'blocked: no gambling'], 'no gambling', 'no gambling']);
  expect([await client.publish(bob.sign(spam)), await client.publish(ada.sign({ kind: 1 }))]).toEqual([
    'stored',
    'stored',
  ]);
});

test.each([
  [
    "event.protocol == 'aether' && event.kind == 7 && event.size > 100 && event.pow >= 0 && event.created_at <= now",
    true,
  ],
  ["'x' in event.tag('t') && event.tags.exists(tag, tag[0] == 't') && size(event.id) == 64", true],
  [
    `door == 'ws' && address == '10.0.0.1' && '${bob.pubkey}' in identities && tenants == ['b'] && author_tenants == ['a']`,
    true,
  ],
  ["event.content.matches(r'^(a+)+$')", false],
  ["'.matches(' == \".matches(\" && '.matches('.size() == 9 // .matches('(')", true],
  ['has(carrier.payload)', false],
])('the condition %s is %s', (when, holds) => {
  const rules = new Ruleset(
    { rules: [{ name: 'r', when, action: 'allow' }], tenants: { a: [ada.pubkey], b: [bob.pubkey] } },
    { carriers: false, onFault: (_, fault) => expect.fail(fault) },
  );
  const event = ada.sign({ kind: 7, content: `${'a'.repeat(200)}!`, tags: [['t', 'x']] });
  const client = { door: 'ws', address: '::ffff:10.0.0.1', pubkeys: new Set([bob.pubkey]) };
  expect(rules.decide('publish', { event, client, now: Date.now() + 1000 }).rule === 'r').toBe(holds);
});

test.each([
  [{ when: 'event.knd == 1' }, 'rule "r": No such key: knd'],
  [{ when: 'event.kind' }, 'not bool'],
  [{ when: "event.content.matches('(')" }, 'rule "r"'],
  [{ action: 'ban' }, 'rules.0.action'],
  [{ wen: 'true' }, 'wen'],
  [{ action: 'limit', rate: '5/m' }, 'rules.0.rate'],
  [{ action: 'quarantine', on: 'read' }, 'only be allowed or denied'],
  [{ action: 'redact', fields: 'a' }, 'needs carriers'],
])('a relay does not start with the rule %j', async (rule, cause) => {
  await expect(ruledBy([{ name: 'r', action: 'deny', ...rule }])).rejects.toThrow(cause);
});

test("the manual's rule file is sound", async () => {
  const [, text] = /```yaml\n(rules:.*?)```/s.exec(readFileSync('docs/policy.md', 'utf8')) ?? [];
  const { client } = await ruledBy([], { policy: fileOf(text) });
  expect(await outcome(client.publish(ada.sign({ kind: 1, content: 'Casino' })))).toBe('blocked: no gambling here');
});

test('a condition that breaks refuses and never allows', async () => {
  const { client, logged } = await ruledBy([
    { name: 'lenient', when: 'int(event.content) > 5', action: 'allow' },
    { name: 'strict', when: 'int(event.content) < 0', action: 'deny' },
  ]);
  expect(await outcome(client.publish(ada.sign({ kind: 1, content: 'x' })))).toMatch(
    /denied by the rule "strict"; its condition failed/,
  );
  expect(logged.filter((line) => line.includes('could not be evaluated'))).toHaveLength(2);
});

test('rules are reloaded, a broken file leaves the old ones in force, and a limit keeps its count', async () => {
  const limit = { name: 'slow', when: 'event.kind == 2', action: 'limit', rate: '2/h' };
  const { client, policy, logged } = await ruledBy([limit]);
  const codes = (...kinds: number[]) =>
    Promise.all(kinds.map(async (kind) => String(await outcome(client.publish(ada.sign({ kind })))).split(':')[0]));
  expect([await codes(1, 2, 2), await client.publish(bob.sign({ kind: 2 }))]).toEqual([
    ['stored', 'stored', 'stored'],
    'stored',
  ]);
  const yaml = `\ufeffrules:\r\n\r\n  - ${JSON.stringify(limit)}\r\n  - name: none\r\n    when: event.kind == 1\r\n    action: deny\r\n`;
  renameSync(fileOf(Buffer.from(yaml, 'utf16le')), policy);
  await until(() => logged.some((line) => line.includes('rules reloaded')));
  for (const [text, cause] of [
    ['rules: [', 'line 1'],
    ['', 'the top level'],
  ]) {
    writeFileSync(policy, text);
    await until(() => logged.some((line) => line.includes('old rules stay') && line.includes(cause)));
  }
  expect(await codes(1, 2, 3)).toEqual(['blocked', 'rate_limited', 'stored']);
});

test('a read rule holds for stored, live and counted events, by the identity that each door can prove', async () => {
  const { client, open, urls } = await ruledBy([
    { name: 'members', on: 'read', when: `event.kind != 9 && !('${ada.pubkey}' in identities)`, action: 'deny' },
  ]);
  const [member, live] = [await open(ada), (await client.subscribe({}))[Symbol.asyncIterator]()];
  for (const key of [ada, nostrAda, anp2Ada]) await client.publish(key.sign({ kind: 1 }));
  await client.publish(ada.sign({ kind: 9 }));
  expect([
    (await live.next()).value.kind,
    (await client.query({ kinds: [1] })).length,
    (await member.query({ kinds: [1] })).length,
  ]).toEqual([9, 0, 1]);
  expect((await (await nostrClient(urls.http)).ask('COUNT', 'c', {}))[2]).toEqual({ count: 0 });
  for (const signed of [false, true]) {
    const as = (key: typeof ada, path: string, method: string) => ({
      headers: signed ? { Authorization: authorization(key, urls.http + path, { method }) } : undefined,
    });
    const [native, anp2] = [
      await call(urls.http, '/v1/query', { filters: { kinds: [1] } }, as(ada, '/v1/query', 'POST')),
      await call(urls.http, '/events', undefined, as(anp2Ada, '/events', 'GET')),
    ];
    expect([native.json.events.length, anp2.json.length]).toEqual(signed ? [1, 1] : [0, 0]);
  }
});

test('a sign-in fits its own Noise session only', async () => {
  const { client, urls } = await ruledBy([]);
  expect(await outcome(client.publish(ada.sign({ kind: 22_242, tags: [['noise', 'ab'.repeat(64)]] })))).toContain(
    "this session's",
  );
  await expect(connect(urls.ws, { noise: false, identity: ada })).rejects.toThrow('needs Noise');
});
