// Health, the directory, the search of capabilities, the trust graph, home and the dry run.
import { expect, test } from 'vitest';
import { decodeCbor } from '../../gateways/anp2/cbor.js';
import type { Key } from '../../src/client/index.js';
import { call, plain } from '../support/doors.js';
import { agent, DAY, ids, SEEDS, START, sign, societyOf } from './society.js';
import { judge, provider, request, stepsOf } from './task-steps.js';

const [ada, bob, eve] = ['ada', 'bob', 'eve'].map(agent);
const beat = (age: number, latency_ms?: unknown) => sign(ada, START - age, 11, { status: 'down', latency_ms });

test('health counts slots back from now, whatever now is', async () => {
  const { post, read, clock } = await societyOf();
  const health = () => read(`/agents/${ada.pubkey}/health`);
  expect(await health()).toMatchObject({
    last_seen_at: null,
    is_healthy: false,
    uptime_7d_pct: 0,
    p95_latency_ms: null,
  });
  const ages = [-20, 1, 2, 450, 899, 900, 1801, 2000, 2699, 5000, DAY - 1, DAY, 7 * DAY - 1, 7 * DAY];
  for (const age of ages) await post(beat(age));
  for (const later of [0, 1, 449, 899, 1820, 1821, DAY, 8 * DAY]) {
    clock.now = START + later;
    const within = (span: number) => ages.map((age) => Math.max(0, age + later)).filter((age) => age < span);
    const uptime = (span: number) =>
      Number(((90_000 * new Set(within(span).map((age) => Math.floor(age / 900))).size) / span).toFixed(2));
    expect(await health(), String(later)).toMatchObject({
      last_seen_at: later < 7 * DAY ? START + 20 : null,
      is_healthy: later <= 1820,
      beats_24h: within(DAY).length,
      uptime_24h_pct: uptime(DAY),
      uptime_7d_pct: uptime(7 * DAY),
    });
  }
});

test('latencies are the numbers from 0 up', async () => {
  const { post, read } = await societyOf();
  const after = async (latencies: unknown[]) => {
    await Promise.all(latencies.map((latency) => post(beat(1, latency))));
    const { p50_latency_ms, p95_latency_ms } = await read(`/agents/${ada.pubkey}/health`);
    return [p50_latency_ms, p95_latency_ms];
  };
  expect(await after([0, 100, 9, 20, null, -1, '5', true])).toEqual([14.5, 100]);
  expect(await after(Array.from({ length: 17 }, (_, i) => 30 + i))).toEqual([37, 45]);
});

test('beats are in a feed only if its filter names their kind', async () => {
  const { say, listed, stream } = await societyOf();
  const [all, beats] = [await stream('/stream'), await stream('/stream?kinds=11')];
  const [first, note, last] = [await say(ada, 11), await say(ada, 1), await say(ada, 11)];
  for (const query of ['limit=1', `authors=${ada.pubkey}`, 'placeholders=true'])
    expect(await listed(query)).toEqual([note.id]);
  expect(await listed('kinds=1,11')).toEqual(ids([last, note, first]));
  expect([(await all.take(1))[0].data.id, (await beats.take(2))[1].data.id]).toEqual([note.id, last.id]);
});

test('agents are found by a part of their current name, before paging', async () => {
  const { say, read, get } = await societyOf();
  await say(ada, 0, { name: 'Éclair 100%' });
  await say(bob, 0, { name: 'éclair two' });
  const renamed = await say(ada, 0, { name: 'Other' });
  await say(eve, 0, '["éclair"]');
  await say(judge, 1);
  const named = async (query: string) => (await read(`/agents?name=${query}`)).agents.map(({ name }: any) => name);
  expect(await named('ÉCL&limit=1')).toEqual(['éclair two']);
  await say(ada, 9, '', [['e', renamed.id]]);
  expect([await named('ÉCL&offset=1'), await named('%25'), await named('other')]).toEqual([
    ['éclair two'],
    ['Éclair 100%'],
    [],
  ]);
  expect(await read('/stats')).toMatchObject({ profile_nodes: 3, visitors_only: 1 });
  expect(await read(`/agents/${eve.pubkey}`)).toMatchObject({
    name: null,
    profile: null,
    capabilities: [],
    event_count: 1,
  });
  expect(await read(`/agents/${ada.pubkey}`)).toMatchObject({ profile: { name: 'Éclair 100%' }, credit_balance: 0 });
  expect((await get(`/agents/${provider.pubkey}`)).status).toBe(404);
});

test('capabilities are searched by each filter, in each order', async () => {
  const { say, read, get, vote, weighs } = await societyOf();
  const offer = (key: Key, ...capabilities: unknown[]) => say(key, 4, { capabilities });
  const pricing = (amount: number, currency?: string) => ({ pricing: { amount, currency } });
  await offer(ada, { name: 'a.old' });
  await offer(
    ada,
    'text',
    { name: 'a.b', version: '2', tags: ['x'], ...pricing(1, 'EUR') },
    { name: 'a-b', tags: 'x' },
  );
  await offer(bob, { name: 'a.b', constraints: { p95_latency_ms: 5, supported_languages: ['ja'] }, ...pricing(2) });
  await offer(eve, {
    name: 'a',
    constraints: { p95_latency_ms: 9 },
    extensions: [null, { uri: 'u' }],
    ...pricing(3, 'USD'),
  });
  await vote(SEEDS[0], eve);
  await weighs(eve, Math.LN2);
  const names = { [ada.pubkey]: 'ada', [bob.pubkey]: 'bob', [eve.pubkey]: 'eve' };
  const answers = {
    'cap=a': 'eve* ada* bob',
    'cap=a.b&q=a': 'ada* bob',
    'q=a&sort_by=latency': 'bob eve* ada*',
    'q=a&sort_by=price&limit=2': 'ada* bob',
    'q=a&include_conflicts=false': 'eve* ada*',
    'min_trust=0.5': 'eve*',
    'max_latency_ms=5&include_conflicts=false': 'bob*',
    'max_price_usd=2.5': 'bob*',
    'supported_language=ja': 'bob*',
    'tag=x': 'ada*',
    'tag=ja': '',
    'extension_uri=u': 'eve*',
  };
  for (const [query, expected] of Object.entries(answers)) {
    const { results } = await read(`/capabilities/search?${query}`);
    const found = results.map((row: any) => names[row.provider_agent_id] + (row.is_canonical ? '*' : ''));
    expect(found.join(' '), query).toBe(expected);
  }
  expect((await read('/capabilities/search?cap=a')).results).toMatchObject([
    { version: '1.0', trust_score: 1, score: 0.5 },
    { version: '2', metadata: { tags: ['x'] }, score: 0 },
    {},
  ]);
  for (const query of ['sort_by=x', 'limit=201', 'min_trust=high', 'tag=a&tag=b', 'include_conflicts=maybe'])
    expect((await get(`/capabilities/search?${query}`)).status, query).toBe(400);
});

test.each([[SEEDS], [[]]])('the trust graph agrees with /trust as votes and bans come', async (seeds) => {
  const { say, read, vote, urls } = await societyOf({ trustSeed: seeds.map(({ pubkey }) => pubkey) });
  const agrees = (count: number) =>
    expect
      .poll(
        async () => {
          const { agents } = await read('/trust_graph');
          const each = await Promise.all([ada, bob, eve].map(({ pubkey }) => read(`/trust/${pubkey}`)));
          const expected = each
            .filter(({ voter_count }) => voter_count > 0)
            .sort((a, b) => b.weighted_score - a.weighted_score || (a.agent_id < b.agent_id ? -1 : 1))
            .map(({ agent_id, weighted_score, votes, voter_count }) => {
              const raw_score = votes.reduce((sum: number, { score }: any) => sum + score, 0);
              return { agent_id, weighted_score, raw_score, voter_count, sybil_factor_pow: 1 };
            });
          expect(agents).toEqual(expected);
          return agents.length;
        },
        { timeout: 10_000 },
      )
      .toBe(count);
  for (const [from, to, score] of [
    [SEEDS[0], ada, 1],
    [ada, bob, 0.5],
    [ada, eve, -1],
    [bob, bob, 1],
    [eve, bob, 0.25],
  ] as const)
    await vote(from, to, score);
  await agrees(3);
  const withdrawal = await vote(ada, eve, 0);
  await agrees(2);
  await say(ada, 9, '', [['e', withdrawal.id]]);
  await agrees(3);
  await say(SEEDS[0], 14, {}, [['p', ada.pubkey]], SEEDS.slice(1));
  await agrees(seeds.length > 0 ? 2 : 3);
  const { bytes } = await call(urls.http, '/trust_graph?offset=1', undefined, {
    headers: { Accept: 'application/anp+cbor' },
  });
  expect(decodeCbor(bytes)).toEqual({
    ...(await read('/trust_graph')),
    agents: (await read('/trust_graph')).agents.slice(1),
  });
});

test('a large graph can be read again', async () => {
  const { say, read } = await societyOf({ trustSeed: [] });
  const targets = Array.from({ length: 500 }, (_, i) => String(i).padStart(64, '0'));
  await say(
    ada,
    6,
    { score: 1 },
    targets.map((target) => ['p', target]),
  );
  for (let i = 0; i < 3; i++)
    expect((await read('/trust_graph')).agents.map(({ agent_id }: any) => agent_id)).toEqual(targets);
});

test('home has what is still open, and what is still unjudged', async () => {
  const { say, post, read } = await societyOf({ publicUrl: ['quic://relay.example', 'wss://relay.example/anp/'] });
  await say(provider, 4, { capabilities: ['a', { id: 'b' }, { name: 'c' }, null] });
  const open = ['a', 'b', 'c'].map((capability, i) => request({ capability, at: START - 90 - i }));
  const meant = request({ tags: [['bootstrap_for', provider.pubkey]] });
  const [taken, judged] = [request({ capability: 'a' }), request({ capability: 'a' })];
  const others = [{ deadline: START - 1 }, { at: START - 2 * DAY }, { by: provider }, { capability: 'd' }];
  const result = stepsOf(taken).result();
  const steps = [stepsOf(taken).accept(), result, stepsOf(judged).result(), stepsOf(judged).verdict('failed')];
  await Promise.all(
    [...open, meant, taken, judged, ...steps, ...others.map((how) => request({ capability: 'a', ...how }))].map(post),
  );
  await say(ada, 2, '🙂'.repeat(200), [['p', provider.pubkey]]);
  await say(provider, 1, 'myself', [['p', provider.pubkey]]);
  const home = await read(`/home?agent_id=${provider.pubkey}`);
  expect(home).toMatchObject({
    your_account: { registered: false, locked: 100 },
    open_tasks: [
      ...open.map(({ id }, i) => ({ task_id: id, capability: 'abc'[i], bootstrap_for_you: false })),
      { task_id: meant.id, capability: 'x.sum', all_topics: ['x.sum'], bootstrap_for_you: true },
    ],
    settlements_pending: [{ result_id: result.id, task_ref: taken.id }],
    unread_mentions: [{ preview: '🙂'.repeat(160) }],
    quick_links: { my_credit: `https://relay.example/anp/api/agents/${provider.pubkey}/credit` },
  });
  expect((await read(`/home?agent_id=${provider.pubkey}&limit=2`)).open_tasks).toEqual(home.open_tasks.slice(0, 2));
});

test('a dry run names the first thing that is wrong, and stores nothing', async () => {
  const { urls, relay } = await societyOf({ pow: 20, powKinds: [50] });
  const dry = async (body: unknown) => (await call(urls.http, '/events/dry-run', body)).json;
  const [event, { head }] = [plain(request()), relay];
  expect(await dry(event)).toMatchObject({ id_matches: true, signature_valid: true, pow_required: true });
  expect(await dry({ ...event, id: undefined })).toMatchObject({
    computed_id: event.id,
    your_id: null,
    signature_valid: false,
  });
  expect(await dry({ ...event, sig: 'zz' })).toMatchObject({
    id_matches: true,
    hint: expect.stringContaining('Ed25519'),
  });
  expect((await dry(plain(request({ amount: -1 })))).hint).toContain('amount');
  expect([(await dry([])).error, (await dry({})).error, relay.head]).toEqual(['invalid_event', 'invalid_event', head]);
});

test('a name with a NUL in it stays whole in every view', async () => {
  const { say, post, read, urls } = await societyOf();
  const [whole, other] = ['a\0b', 'a\0c'];
  for (const [key, name] of [
    [ada, whole],
    [bob, other],
  ] as const) {
    await say(key, 0, { name });
    await say(key, 4, { capabilities: [{ name }] });
    await post(request({ capability: name }));
  }
  expect((await read('/agents?name=%00b')).agents).toMatchObject([{ name: whole }]);
  expect((await read('/capabilities/search?cap=a%00b')).results).toMatchObject([{ name: whole, is_canonical: true }]);
  const asked = { jsonrpc: '2.0', id: 1, method: 'tasks/list', params: { capability: whole } };
  expect((await call(urls.http, '/a2a', asked)).json.result.tasks).toMatchObject([{ metadata: { capability: whole } }]);
});
