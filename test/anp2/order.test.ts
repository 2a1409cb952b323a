import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { EventRecord } from '../../src/client/index.js';
import { innerPeer } from '../../src/relay/inner-peer.js';
import { IMPORT_DOOR } from '../../src/relay/policy.js';
import { call } from '../support/doors.js';
import { agents, DAY, SEEDS, START, sign, societyOf } from './society.js';

const everyone = [...SEEDS, ...SEEDS, ...agents('agent', 4)];
const KINDS = [0, 1, 1, 2, 2, 2, 4, 5, 6, 6, 6, 7, 7, 7, 7, 8, 9, 12, 13, 14, 17, 20];
const deed = fc.record(
  {
    by: fc.nat(11),
    kind: fc.constantFrom(...KINDS),
    pick: fc.nat(1000),
    gap: fc.constantFrom(0, 1, 60, 2000, 20_000, DAY),
  },
  { noNullPrototype: true },
);

/** Twenty days or so of a small society, in which most deeds are about something recent. */
function history(seed: number) {
  const events: EventRecord[] = [];
  let at = START - 30 * DAY;
  for (const { by, kind, pick, gap } of fc.sample(deed, { seed, numRuns: 140, unbiased: true })) {
    at = Math.min(START, at + gap);
    const recent = (...kinds: number[]) =>
      events.filter((event) => kinds.includes(event.kind)).at(-1 - (pick % 3 === 0 ? 1 : 0))?.id ?? '';
    const about =
      { 2: recent(12, 13, 14, 20), 7: recent(0, 1), 9: recent(0, 2, 6, 7, 20), 13: recent(12) }[kind] ?? recent(5);
    const tags = [
      ['e', about],
      ['p', everyone[pick % 12].pubkey],
      ['t', `t${pick % 3}`],
      ['cap', `c${pick % 2}`],
      ['support', String(pick % 5 > 0)],
    ];
    const content = {
      score: [1, 0.5, 0, -1, 1][pick % 5],
      category: pick % 7 ? 'spam' : 'override',
      as_of: at - 100,
      pip_number: `p${pick % 4}`,
      reference_impl: 'x',
      derived_from: about,
      name: `w${pick % 5} w${pick % 7}`,
      capabilities: [{ name: `c${pick % 2}` }],
    };
    const signers = kind === 7 ? SEEDS.slice(0, 1 + (pick % 4)) : [everyone[by]];
    for (const key of signers)
      events.push(sign(key, at, kind, content, tags, kind >= 12 && kind !== 17 ? SEEDS.slice(pick % 3) : []));
  }
  return events;
}

/** Tasks and beats among those, some of them revoked or flagged. */
function work(seed: number) {
  const events: EventRecord[] = [];
  const kinds = [50, 50, 51, 52, 52, 53, 53, 53, 54, 55, 11, 9, 7];
  for (const [i, { by, pick }] of fc.sample(deed, { seed: -seed, numRuns: 90, unbiased: true }).entries()) {
    const [kind, at] = [i === 0 ? 50 : kinds[pick % kinds.length], START - (pick % 5) * (by % 2 ? 600 : 5 * DAY)];
    const target = events.filter((event) => kind < 10 || event.kind === 50).at(-1 - (by % 2)) ?? events[0];
    const content = {
      task_id: target?.id,
      verdict: by % 6 ? 'passed' : 'failed',
      disposition: 'release',
      latency_ms: pick,
      reward: { amount: pick, payment_method: 'anp2_credit' },
      constraints: { deadline_unix: START + (by - 3) * DAY },
    };
    const isOwn = kind === 9 || kind >= 54;
    const author = everyone.find(({ pubkey }) => isOwn && pubkey === target.pubkey) ?? everyone[by];
    for (const key of kind === 7 ? SEEDS : [author])
      events.push(
        sign(key, at, kind, content, [
          ['e', target?.id ?? ''],
          ['t', `c${by % 2}`],
        ]),
      );
  }
  return events;
}

async function viewsOf({ read, urls }: Awaited<ReturnType<typeof societyOf>>, events: EventRecord[]) {
  const each = ['trust', 'neighbors', 'follows', 'recommendations'].flatMap((view) =>
    everyone.slice(4).map(({ pubkey }) => `/${view}/${pubkey}`),
  );
  const windowed = ['copresence', 'funding'].flatMap((view) =>
    everyone.slice(4).map(({ pubkey }) => `/${view}/${pubkey}?window=40d`),
  );
  const flagged = events.filter(({ kind }) => kind <= 1).map(({ id }) => `/moderation/${id}`);
  const whole =
    'events?limit=1000 agents rooms capabilities stats branches bans checkpoints rollbacks proposals state_hash agents?name=w1 trust_graph capabilities/search'
      .split(' ')
      .map((path) => `/${path}`);
  const working = [
    ...everyone.slice(4).flatMap(({ pubkey }) => [`/home?agent_id=${pubkey}`, `/agents/${pubkey}/health`]),
    ...events.filter(({ kind }) => kind === 50).map(({ id }) => `/task/${id}`),
  ];
  const paths = [...whole, ...each, ...windowed, ...flagged, ...working];
  const views = Object.fromEntries(await Promise.all(paths.map(async (path) => [path, await read(path)])));
  const { tasks } = (await call(urls.http, '/a2a', { jsonrpc: '2.0', id: 1, method: 'tasks/list' })).json.result;
  // The list comes from the census, and each thread from the store.
  const statuses = tasks.map(({ id, metadata }: any) => [metadata.anp2_status, views[`/task/${id}`].status]);
  return JSON.parse(
    JSON.stringify({ views, tasks, agree: statuses.every(([a, b]: any) => a === b) }).replaceAll(urls.http, ''),
  );
}

test('every view is the same in any order of arrival, after a restart, and after a rebuild', async () => {
  const outcomes = new Set<string>();
  for (const seed of [1, 2, 3]) {
    const events = [...history(seed), ...work(seed)];
    const fill = async (order: EventRecord[], options = {}) => {
      const society = await societyOf(options);
      await society.read(`/neighbors/${SEEDS[0].pubkey}`);
      // An import, since a ban would refuse some of these in one order and not in another.
      const peer = innerPeer(society.relay, IMPORT_DOOR);
      for (const event of order) await peer.published(event);
      return society;
    };
    const first = await fill(events, { storage: 'sqlite', durability: 'os' });
    await first.close();
    const expected = await viewsOf(await societyOf({ storage: 'sqlite', data: first.data }), events);
    expect(expected.agree).toBe(true);
    const [shuffled] = fc.sample(fc.shuffledSubarray(events, { minLength: events.length }), { seed, numRuns: 1 });
    for (const order of [events, events.toReversed(), shuffled]) {
      const society = await fill(order);
      await expect.poll(() => viewsOf(society, events), { timeout: 10_000 }).toEqual(expected);
      if (order !== shuffled) continue;
      const extra = await society.post(sign(SEEDS[0], START, 6, { score: -1 }, [['p', everyone[8].pubkey]]));
      await society.relay.remove([extra], 'for good');
      expect(await viewsOf(society, events)).toEqual(expected);
    }
    for (const [word] of JSON.stringify(expected).matchAll(
      /"activated"|"accepted"|"hidden":true|banned_at|"visible"|"verified"|"balance":-|"verified_provider_tasks":1/g,
    ))
      outcomes.add(word);
  }
  // Or the histories would have shown nothing.
  expect(outcomes.size).toBe(8);
}, 180_000);
