import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { dirname } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { CARRIER_KIND, carrierEvent, createCarrier, HOP_KIND, openCarrier } from '../../src/carrier/index.js';
import { Connection } from '../../src/client/connection.js';
import { ada, bob, NOTE } from '../carrier/samples.js';
import { ruledBy } from '../membrane/support.js';
import { aether } from '../server/process.js';
import { until } from '../support/doors.js';
import { cleanUp } from '../support/relay.js';
import { emitting, fromRelay, homeRelay, writeGraph } from './support.js';

const echo = `return ${emitting("text + '!'")}`;
const outcomes = (hops: { to: string; outcome: string }[]) => hops.map(({ to, outcome }) => `${to} ${outcome}`);
const echoingTo = (url: string, rule: object) =>
  writeGraph({ a: echo }, [...fromRelay('a'), { from: 'a', to: 'far', membrane: 'out' }], {
    relays: { far: { url } },
    membranes: { out: { rules: [rule] } },
  });

test('a cycle ends at the depth, and one that branches at the number of hops', async () => {
  const cycle = [...fromRelay('a'), { from: 'a', to: 'a' }];
  const [deep, wide] = [await homeRelay(), await homeRelay()];
  for (const { say } of [deep, wide]) await say('');
  expect(outcomes(await deep.run(writeGraph({ a: echo }, cycle, { max_depth: 3 })))).toEqual([
    ...Array(3).fill('a emitted'),
    'a bounded',
  ]);
  const hops = await wide.run(
    writeGraph({ a: `return [${emitting("text + 'l'")}, ${emitting("text + 'r'")}]` }, cycle, { max_hops: 10 }),
  );
  expect(outcomes(hops)).toEqual([...Array(10).fill('a emitted'), ...Array(11).fill('a bounded')]);
});

test('a run keeps its place when its relay is given by another URL', async () => {
  const { say, run, urls } = await homeRelay();
  const path = writeGraph({ a: 'return []' }, fromRelay('a'));
  await say('first');
  expect(await run(path)).toHaveLength(1);
  const subscribe = vi.spyOn(Connection.prototype, 'join');
  onTestFinished(() => subscribe.mockRestore());
  await say('second');
  expect(await run(path, { url: urls.http })).toHaveLength(1);
  expect(subscribe.mock.calls[0][1]?.after).toMatch(/-\d+$/);
});

test('a run that is killed again and again emits each carrier once, and replays from any checkpoint', async () => {
  const { say, said, urls, state, client, run, cli } = await homeRelay();
  const chance = { determinism: 'nondeterministic', capabilities: ['random'] };
  const path = writeGraph({ a: [`return ${emitting("text + ' ' + Math.random()")}`, chance], b: echo }, [
    ...fromRelay('a'),
    { from: 'a', to: 'b' },
  ]);
  const texts = Array.from({ length: 60 }, (_, i) => `t${i}`);
  for (const text of texts) await say(text);
  for (const hops of [3, 17, 29]) {
    const child = spawn(process.execPath, [
      'dist/src/cli/main.js',
      'receptors',
      'run',
      path,
      '--url',
      urls.ws,
      '--state',
      state,
    ]);
    cleanUp(() => child.kill('SIGKILL'));
    let printed = 0;
    child.stdout.on('data', (lines) => {
      printed += String(lines).split('\n').length - 1;
      if (printed >= hops) child.kill('SIGKILL');
    });
    await once(child, 'exit');
  }
  await run(path);
  expect((await said()).map((text) => String(text).replace(/ [\d.e-]+/, '')).sort()).toEqual(
    texts.flatMap((text) => [text, `${text}!`]).sort(),
  );
  expect([(await client.query({ kinds: [HOP_KIND] })).length, await run(path)]).toEqual([120, []]);
  expect(await cli('replay', path, '--from', '71')).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^50 hops the same, 0 different/),
  });
  writeGraph(
    { a: [`return ${emitting("text + ' ' + Math.random()")}`, chance], b: `return ${emitting('text')}` },
    [...fromRelay('a'), { from: 'a', to: 'b' }],
    {},
    dirname(path),
  );
  expect(await cli('replay', path)).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('60 hops the same, 60 different'),
  });
});

test("an edge's membrane redacts, delays, quarantines and keeps tenants apart", async () => {
  const { say, run, said, cli } = await homeRelay({ tenants: { 'org:a': [ada.pubkey, bob.pubkey] } });
  const rules = [
    { name: 'hold', when: "carrier.payload.text == 'odd'", action: 'quarantine' },
    { name: 'slow', action: 'limit', rate: '2/s', per: 'protocol' },
    { name: 'privacy', action: 'redact', classes: 'private' },
  ];
  const path = writeGraph(
    { a: `return ${emitting('text + JSON.stringify(carrier.payload.people ?? 0)')}` },
    [{ from: 'relay', to: 'a', membrane: 'm' }],
    { membranes: { m: { rules } } },
  );
  await say('odd');
  await say('inner', {}, { tenant: 'org:a' });
  for (const text of ['x', 'y']) await say(text, { people: [{ email: 'secret' }] });
  const asMember = () => run(path, { secret: Buffer.from(bob.exportSecret(), 'hex') });
  expect(outcomes(await asMember())).toEqual(['a quarantined', 'a denied', 'a emitted', 'a emitted']);
  expect(JSON.parse((await cli('held', path)).stdout).checkpoint).toBe(1);
  await cli('release', path, '1');
  await asMember();
  expect([await said(), (await cli('drop', path, '1')).status, (await cli('replay', path)).status]).toEqual([
    ['odd0', 'x[{}]', 'y[{}]'],
    1,
    0,
  ]);
});

test('nothing leaves without a rule that allows it; what does waits for its relay, and a refusal is traced', async () => {
  const home = await homeRelay();
  const picky = [{ name: 'picky', when: "event.content.contains('rude')", action: 'deny' }];
  const away = await homeRelay({ storage: 'sqlite' }, picky);
  const relays = { closed: { url: away.urls.tcp }, open: { url: away.urls.ws } };
  const path = writeGraph(
    { a: echo },
    [...fromRelay('a'), { from: 'a', to: 'closed' }, { from: 'a', to: 'open', membrane: 'out' }],
    { relays, membranes: { out: { rules: [{ name: 'all', action: 'allow' }] } } },
  );
  await away.close();
  for (const text of ['kind', 'rude']) await home.say(text);
  const running = home.run(path);
  await until(async () => (await home.said()).length === 2);
  const back = await homeRelay({ storage: 'sqlite', data: away.data, port: Number(new URL(away.urls.ws).port) }, picky);
  expect(outcomes(await running).sort()).toEqual([
    'a emitted',
    'a emitted',
    'closed denied',
    'closed denied',
    'open refused',
    'open sent',
    'open sent',
  ]);
  expect(await back.said()).toEqual(['kind!']);
});

test('a trace is a tree, JSON or Mermaid, from any carrier of the thread, and text in it stays text', async () => {
  const { say, run, urls, client } = await homeRelay();
  const first = openCarrier(await say('')).signal.id;
  await run(
    writeGraph({ a: echo, b: `throw new Error('"]\\n\\x1b[31m<b>')` }, [...fromRelay('a'), { from: 'a', to: 'b' }]),
  );
  const [made] = await client.query({ kinds: [CARRIER_KIND], tags: { type: ['Said'] } });
  const trace = async (id: string, ...flags: string[]) =>
    (await aether(['trace', id, '--url', urls.quic, ...flags])).stdout;
  expect((await trace(made.id)).replace(/[0-9a-f]{12} /g, '')).toBe(
    [
      'MessagePosted',
      '└─ #1 relay → a: emitted',
      '   └─ Said (signed by 2) *',
      '      └─ #2 a → b: failed, threw, Error: "] [31m<b>',
      '',
    ].join('\n'),
  );
  const json = JSON.parse(await trace(first, '--format', 'json'));
  expect([
    json.root,
    json.carriers.length,
    json.hops.length,
    JSON.parse(await trace(first, '--format', 'json', '--runner', ada.pubkey)).hops,
  ]).toEqual([first, 2, 2, []]);
  const lines = (await trace(first.slice(-64), '--format', 'mermaid')).trim().split('\n');
  expect([
    lines.length,
    lines.slice(1).filter((line) => !/^ {2}n\d( --> n\d|\(?\["[^"<\]]*"\]\)?)$/.test(line)),
  ]).toEqual([8, []]);
  expect((await aether(['trace', 'ab'.repeat(32), '--url', urls.quic])).stderr).toContain('shows no carrier');
});

test('a released hop still needs a rule that lets it out', async () => {
  const [home, away] = [await homeRelay(), await homeRelay()];
  const path = echoingTo(away.urls.ws, { name: 'hold', action: 'quarantine' });
  await home.say('');
  expect(outcomes(await home.run(path))).toEqual(['a emitted', 'far quarantined']);
  await home.cli('release', path, '2');
  expect([outcomes(await home.run(path)), await away.said()]).toEqual([['far denied'], []]);
});

test("the relay's redacted copy of what a graph emitted is not taken in as new", async () => {
  const { say, run, said, client } = await homeRelay({}, [{ name: 'privacy', action: 'redact', fields: 'people' }]);
  const path = writeGraph(
    { a: "return { protocol: 'note', type: 'Said', payload: { text, people: [] } }" },
    fromRelay('a'),
  );
  await say('once');
  const hops = await run(path);
  expect([await run(path), await said()]).toEqual([[], ['once']]);
  const derivedFrom = hops.flatMap(({ outputs }) => outputs);
  const reply = { protocol: NOTE.ref, type: 'Replied', payload: { text: 'twice' }, derivedFrom };
  await client.publish(carrierEvent(bob, createCarrier(bob, reply, 'service')));
  expect(outcomes(await run(path))).toEqual(['a emitted']);
});

test('a run to the end gives up on a relay that is down, and the next sends its protocols to one that has lost them', async () => {
  const [home, away] = [await homeRelay(), await homeRelay()];
  const path = echoingTo(away.urls.ws, { name: 'all', action: 'allow' });
  await home.say('first');
  await home.run(path);
  await away.close();
  await home.say('second');
  await expect(home.run(path, { patienceMs: 1000 })).rejects.toThrow('wait for the next run');
  const fresh = await ruledBy([], { carriers: true, port: Number(new URL(away.urls.ws).port) });
  await home.run(path);
  expect((await fresh.client.query({ kinds: [CARRIER_KIND] })).map((event) => openCarrier(event).payload.text)).toEqual(
    ['second!'],
  );
});
