import { chmodSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { keyOf } from '../carrier/samples.js';
import { fileOf, outcome, ruledBy } from '../membrane/support.js';
import { nostrClient, plain, until } from '../support/doors.js';
import { ada, bob, information, note, signedIn } from './support.js';

/** An event's content says what the plugin is to do. */
const PLUGIN = `#!${process.execPath}
let held;
require('node:readline').createInterface({ input: process.stdin }).on('line', (line) => {
  const { id, content } = JSON.parse(line).event;
  const answer = (action, msg) => console.log(JSON.stringify({ id, action, msg }));
  const deeds = {
    echo: () => answer('reject', line),
    pid: () => answer('reject', String(process.pid)),
    slower: () => answer('reject', 'rate-limited: not so fast'),
    hold: () => { held = () => answer('accept'); console.error('holding'); },
    release: () => { answer('accept'); held(); },
    hang: () => { process.on('SIGTERM', () => {}); setInterval(() => {}, 1000); },
    die: () => process.exit(3),
    junk: () => console.log('junk\\n' + JSON.stringify({ id, action: 'accept' })),
    stray: () => console.log(JSON.stringify({ id: 'another', action: 'accept' })),
    endless: () => process.stdout.write('x'.repeat(2 ** 21)),
  };
  (deeds[content] ?? (() => answer(content)))();
});
`;
const FAILED = "error: the relay's write policy has failed; send the event again";

let made = 0;
const saying = (content: string, key = ada, kind = 1) => note(key, { kind, content, tags: [['n', String(made++)]] });

async function policed(options = {}, commandFor = (path: string) => path) {
  const path = fileOf(PLUGIN, "it's a plugin.cjs");
  chmodSync(path, 0o755);
  const relay = await ruledBy(undefined, { writePolicy: commandFor(path), writePolicySeconds: 30, ...options });
  return { ...relay, path, nostr: await nostrClient(relay.urls.http) };
}

function isAlive(pid: number) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

test('a plugin accepts, rejects and shadow-rejects, and its answers keep their order and their prefixes', async () => {
  const { nostr, urls, client } = await policed({}, (path) => `MODE=strict "${path}" --verbose`);
  const listener = await nostrClient(urls.http);
  await listener.request({});
  const events = [
    saying('shadowReject', ada, 20_001),
    ...['reject', 'shadowReject', 'slower', 'accept'].map((each) => saying(each)),
  ];
  for (const event of events) nostr.send('EVENT', plain(event));
  const answers = [];
  for (const _ of events) answers.push((await nostr.next()).slice(2));
  expect(answers).toEqual([
    [true, ''],
    [false, "blocked: the relay's write policy refuses this event"],
    [true, ''],
    [false, 'rate-limited: not so fast'],
    [true, ''],
  ]);
  expect([(await listener.next())[2].id, await nostr.query({})]).toEqual([events[4].id, [events[4].id]]);
  expect(await outcome(client.publish(saying('slower', keyOf('01'))))).toBe('rate_limited: not so fast');
  expect((await information(urls.http)).limitation.restricted_writes).toBe(true);
});

test("it is told what strfry would tell it, and gets other protocols' events in Nostr's shape", async () => {
  const { client } = await policed({ now: () => 4e12 });
  const told = async (event: any) => JSON.parse(String(await outcome(client.publish(event))).replace('blocked: ', ''));
  const [event, anp2] = [saying('echo'), saying('echo', keyOf('01', 'anp2'))];
  expect(await told(event)).toEqual({
    type: 'new',
    event: plain(event),
    receivedAt: 4e9,
    sourceType: 'IP4',
    sourceInfo: '127.0.0.1',
  });
  const { agent_id: pubkey, ...rest } = plain(anp2);
  expect((await told(anp2)).event).toEqual({ ...rest, pubkey, protocol: 'anp2' });
  const member = await signedIn((await policed()).urls.http, bob);
  expect((await member.publish(event))[1]).toContain(`"authed":"${bob.pubkey}"`);
});

test("an answer that is slow holds up only its own connection's events", async () => {
  const { nostr, urls, logged } = await policed();
  const [other, slow] = [await nostrClient(urls.http), nostr.publish(saying('hold'))];
  await until(() => logged.some((line) => line.includes('holding')));
  expect(await other.query({})).toEqual([]);
  expect([await other.publish(saying('release')), await slow]).toEqual([
    [true, ''],
    [true, ''],
  ]);
});

test.each([
  ['hang', 'did not answer within 2000 ms'],
  ['die', 'ended with status 3'],
  ['junk', 'which is no answer'],
  ['stray', 'which is no answer'],
  ['approve', 'which is no answer'],
  ['endless', 'a line of over'],
])('a plugin that does %s is ended and started again, and the event is refused', async (deed, cause) => {
  const { nostr, logged } = await policed(deed === 'hang' ? { writePolicySeconds: 2 } : {});
  const pidNow = () => until(async () => Number((await nostr.publish(saying('pid')))[1].replace('blocked: ', '')));
  const pid = await pidNow();
  expect(await nostr.publish(saying(deed))).toEqual([false, FAILED]);
  expect(logged.join()).toContain(cause);
  await until(() => !isAlive(pid));
  expect([(await pidNow()) === pid, await nostr.query({})]).toEqual([false, []]);
});

test('a plugin is started anew when its file changes, and ends with the relay', async () => {
  const { nostr, path, close } = await policed();
  expect(await nostr.publish(saying('accept'))).toEqual([true, '']);
  writeFileSync(path, readFileSync(path, 'utf8').replace('answer(content)', 'deeds.pid()'));
  utimesSync(path, 1, 1);
  const pid = Number((await nostr.publish(saying('accept')))[1].replace('blocked: ', ''));
  expect(isAlive(pid)).toBe(true);
  await close();
  await until(() => !isAlive(pid));
});

test('a relay does not start with a plugin that cannot be run', async () => {
  for (const writePolicy of [fileOf(PLUGIN), './no-such-plugin'])
    await expect(ruledBy(undefined, { writePolicy })).rejects.toThrow(
      /^write-policy must be a program that can be run/,
    );
});
