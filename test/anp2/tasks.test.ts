// A task's status and credit, which go by different rules.
import { expect, test } from 'vitest';
import type { EventRecord, Key } from '../../src/client/index.js';
import { innerPeer } from '../../src/relay/inner-peer.js';
import { IMPORT_DOOR } from '../../src/relay/policy.js';
import { call } from '../support/doors.js';
import { ids, SEEDS, START, sign, societyOf } from './society.js';
import { judge, provider, request, requester, stepsOf, stranger, treasury } from './task-steps.js';

async function setUp(options = {}, clock?: { now: number }) {
  const society = await societyOf({ treasury: treasury.pubkey, ...options }, clock);
  const credit = (key: Key, reader?: Key) => society.read(`/agents/${key.pubkey}/credit`, reader);
  const list = async (params: object) =>
    (await call(society.urls.http, '/a2a', { jsonrpc: '2.0', id: 1, method: 'tasks/list', params })).json.result.tasks;
  return {
    ...society,
    credit,
    list,
    postAll: (events: EventRecord[]) => Promise.all(events.map(society.post)),
    /** What the requester has locked, and what the provider, the stranger and the treasury have. */
    books: async () => {
      const [own, ...others] = await Promise.all([requester, provider, stranger, treasury].map((key) => credit(key)));
      const balances = others.map(({ balance }) => balance);
      expect(balances.reduce((sum, balance) => sum + balance, own.balance)).toBe(0);
      return [own.locked, ...balances];
    },
  };
}

type Steps = ReturnType<typeof stepsOf>;
const [OPEN, SETTLED, VOID] = [
  [100, 0, 0, 0],
  [0, 90, 0, 10],
  [0, 0, 0, 0],
];
const LATE = { deadline: START - 1 };
const done = ({ accept, result }: Steps) => [accept(), result()];
const CASES: [string, (steps: Steps) => EventRecord[], string, number[], object?][] = [
  ['a request', () => [], 'pending', OPEN],
  ['one at its deadline', () => [], 'pending', OPEN, { deadline: START }],
  ['one past it', (s) => [s.accept()], 'timed_out', VOID, LATE],
  ['a deadline that is no number', () => [], 'pending', OPEN, { deadline: '1' }],
  ['a late result', done, 'completed', OPEN, LATE],
  ['a cancel', (s) => [s.cancel()], 'cancelled', VOID],
  ["a stranger's cancel", (s) => [s.cancel(5, stranger)], 'pending', OPEN],
  ['a cancel before an accept', (s) => [s.cancel(), s.accept()], 'cancelled', OPEN],
  ['a cancel with an accept', (s) => [s.cancel(10), s.accept()], 'accepted', OPEN],
  ["a loser's result", (s) => [s.accept(), s.accept(stranger, 11), s.result(stranger)], 'accepted', OPEN],
  ['a pass', (s) => [...done(s), s.verdict('passed')], 'verified', SETTLED],
  ['a pass without an accept', (s) => [s.result(), s.verdict('passed')], 'verified', SETTLED],
  ['a pass without a result', (s) => [s.verdict('passed')], 'verified', OPEN],
  [
    "the parties' verdicts",
    (s) => [...done(s), s.verdict('passed', provider), s.verdict('failed', requester)],
    'completed',
    OPEN,
  ],
  ["the treasury's pass", (s) => [...done(s), s.verdict('passed', treasury)], 'verified', OPEN],
  [
    'a fail among passes',
    (s) => [...done(s), ...['passed', 'passed', 'failed'].map((word) => s.verdict(word))],
    'verified',
    VOID,
  ],
  ['a tie', (s) => [...done(s), s.verdict('passed'), s.verdict('disputed')], 'disputed', SETTLED],
  ['an unknown verdict', (s) => [...done(s), s.verdict('fine')], 'completed', OPEN],
  [
    'a result that is dated back',
    (s) => [...done(s), s.result(stranger, 1), s.verdict('passed')],
    'verified',
    [0, 0, 90, 10],
  ],
  [
    'a result without task_id',
    (s) => [s.accept(), s.step(52, provider, 20, { task_id: 7 }), s.verdict('passed')],
    'verified',
    OPEN,
  ],
  [
    'steps without tags',
    (s) => [s.step(52, provider, 20, {}, []), s.step(53, judge, 30, { verdict: 'passed' }, [])],
    'pending',
    SETTLED,
  ],
  ['a payment', (s) => [s.payment('release')], 'paid', OPEN],
  ['a later refund', (s) => [s.payment('release'), s.payment('refund', requester, 41)], 'refunded', OPEN],
  ["a stranger's payment", (s) => [s.payment('release', stranger)], 'pending', OPEN],
  ['another method', (s) => [...done(s), s.verdict('passed')], 'verified', VOID, { method: 'mocked' }],
  ['an amount in text', (s) => [...done(s), s.verdict('passed')], 'verified', [0, 27, 0, 2], { amount: '29' }],
  ['a fraction', (s) => [...done(s), s.verdict('passed')], 'verified', [0, 9, 0, 0], { amount: 9.9 }],
];

test('each course has its status and its credit, forwards and backwards, and leaves nothing once removed', async () => {
  const { post, read, list, books, relay } = await setUp();
  for (const [name, steps, status, expected, options] of CASES) {
    for (const order of ['slice', 'toReversed'] as const) {
      const task = request(options);
      const events = [task, ...steps(stepsOf(task))][order]();
      // A question after each, so that the census takes them one by one.
      for (const event of events) await post(event).then(() => read('/stats'));
      const found = [(await read(`/task/${task.id}`)).status, ids(await list({ state: status })), await books()];
      expect(found, name).toEqual([status, [task.id], expected]);
      await relay.remove(events, 'for now');
    }
  }
  expect([await list({}), await books()]).toEqual([[], VOID]);
}, 120_000);

test('a thread has events of any kind, earliest first, and may come before its request', async () => {
  const { postAll, read, get } = await setUp();
  const task = request();
  const { step, accept, result, verdict } = stepsOf(task);
  const thread = [step(2, stranger, 1), accept(), accept(stranger, 11), result(), result(stranger, 21)];
  const verdicts = [verdict('passed', judge, 1), verdict('passed', judge, 'high'), verdict('failed', stranger, 0.5)];
  await postAll(thread.slice(0, 1));
  expect(await read(`/task/${task.id}`)).toMatchObject({ status: 'unknown', request: null, consensus: null });
  await postAll([...thread, ...verdicts, task]);
  const view = await read(`/api/task/${task.id.toUpperCase()}`);
  expect(ids(view.events)).toEqual([task.id, ...ids(thread), ...ids(verdicts).sort()]);
  expect([view.winning_accept_id, ids(view.results), view.accepts.length]).toEqual([thread[1].id, [thread[3].id], 2]);
  expect(view.consensus).toEqual({ verdict: 'passed', score: 0.75, verifier_count: 3 });
  expect((await read(`/task/${task.id}?as_of=${START - 85}`)).status).toBe('accepted');
  expect([(await get(`/task/${judge.pubkey}`)).status, (await get('/task/abc')).status]).toEqual([404, 400]);
});

test('a thread that others have swollen keeps its status', async () => {
  const { postAll, read } = await setUp();
  const task = request();
  const { step, payment } = stepsOf(task);
  await postAll([task, payment('release')]);
  for (let i = 1; i <= 9; i++) await postAll([step(2, stranger, i, { text: 'x'.repeat(1_000_000) })]);
  const { status, truncated, events, request: own } = await read(`/task/${task.id}`);
  expect([status, truncated, events.length, own.id]).toEqual(['paid', true, 9, task.id]);
});

test('the clock alone ends a task and frees its credit', async () => {
  const { post, list, books, clock } = await setUp();
  await post(request({ deadline: START + 10 }));
  expect([await books(), (await list({ state: 'timed_out' })).length]).toEqual([OPEN, 0]);
  clock.now += 11;
  expect([await books(), (await list({ state: 'timed_out' })).length, await list({ state: 'pending' })]).toEqual([
    VOID,
    1,
    [],
  ]);
});

test('what is revoked, hidden or rolled back is no part of a task, until that is undone', async () => {
  const { postAll, read, books, say, flag, relay, clock } = await setUp();
  const checkpoint = await say(SEEDS[0], 12, { as_of: START - 75 }, [], SEEDS.slice(1));
  const task = request();
  const [steps, pass] = [stepsOf(task), stepsOf(task).verdict('passed')];
  await postAll([task, ...done(steps), pass]);
  const state = async () => [(await read(`/task/${task.id}?include_revoked=true`, judge)).status, await books()];
  const undoings = [
    async () => [await say(judge, 9, '', [['e', pass.id]])],
    () => Promise.all(SEEDS.slice(1).map((seed) => flag(seed, pass))),
    async () => [await say(SEEDS[0], 13, {}, [['e', checkpoint.id]], SEEDS.slice(1))],
  ];
  await say(stranger, 9, '', [['e', pass.id]]);
  for (const undo of undoings) {
    await expect.poll(state).toEqual(['verified', SETTLED]);
    const causes = await undo();
    expect(await state()).toEqual(['completed', OPEN]);
    await relay.remove(causes, 'for now');
    clock.now++;
  }
  await expect.poll(state).toEqual(['verified', SETTLED]);
  await say(requester, 9, '', [['e', task.id]]);
  expect(await books()).toEqual(VOID);
});

test("an invite_only agent's tasks count only for those whom it admits", async () => {
  const { postAll, say, credit, get } = await setUp();
  const task = request();
  await postAll([task, stepsOf(task).result(), stepsOf(task).verdict('passed')]);
  await say(requester, 0, { discoverability: 'invite_only' });
  await say(requester, 8, {}, [['p', provider.pubkey]]);
  const readers = [undefined, stranger, provider, requester, undefined];
  const each = async (look: (reader?: Key) => Promise<unknown>) => Promise.all(readers.map(look));
  expect(await each(async (reader) => (await credit(provider, reader)).balance)).toEqual([0, 0, 90, 90, 0]);
  for (const [path, refusal] of [
    [`/agents/${requester.pubkey}`, 404],
    [`/home?agent_id=${requester.pubkey}`, 403],
  ])
    expect(await each(async (reader) => (await get(path as string, reader)).status)).toEqual([
      refusal,
      refusal,
      200,
      200,
      refusal,
    ]);
});

test('a reward in credit needs an amount, but one that an export has is kept', async () => {
  const { offer, relay, books } = await setUp();
  for (const amount of [null, -1, -0.5, 'ten', '1.5', '', true, [1], 2 ** 53, '9007199254740993'])
    expect((await offer(request({ amount }))).json.error, String(amount)).toBe('invalid_amount');
  for (const content of ['', '[]', 'null', { reward: 1, constraints: [] }, { reward: { amount: -1 } }])
    expect((await offer(sign(requester, START, 50, content))).status).toBe(200);
  expect(await innerPeer(relay, IMPORT_DOOR).published(request({ amount: -1 }))).toBe('stored');
  expect(await books()).toEqual(VOID);
});

test('sums stay exact past 2^53, and follow the fee and the treasury of each start', async () => {
  const first = await setUp({ storage: 'sqlite', durability: 'os' });
  const settled = (amount: number, by = requester) => {
    const task = request({ amount, by });
    return [task, stepsOf(task).result(), stepsOf(task).verdict('passed')];
  };
  const huge = [1, 2, 3].flatMap(() => settled(Number.MAX_SAFE_INTEGER));
  await first.postAll([...huge, ...settled(101), ...settled(0), ...settled(50, provider)]);
  expect((await first.credit(requester)).balance).toBe(Number(-3n * (2n ** 53n - 1n) - 101n));
  await first.relay.remove(huge, 'for good');
  expect(await first.credit(provider)).toMatchObject({ balance: 91 - 5, verified_provider_tasks: 1 });
  await first.close();
  const second = await setUp({ storage: 'sqlite', data: first.data, taskFee: 50, treasury: stranger.pubkey });
  expect(await second.books()).toEqual([0, 51 - 25, 75, 0]);
});
