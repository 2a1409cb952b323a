import { expect, test } from 'vitest';
import {
  acceptTask,
  cancelTask,
  deliverTask,
  judgeTask,
  Key,
  Pool,
  payTask,
  postTask,
  readTask,
  taskDrafts,
  watchTask,
} from '../../src/client/index.js';
import { call } from '../support/doors.js';
import { cleanUp, startRelay } from '../support/relay.js';

async function setUp() {
  const { urls } = await startRelay({ tcpPort: 0, pow: 4, powKinds: [50] });
  const pools = [urls.ws, urls.quic, urls.tcp].map((url) => new Pool(url, { key: Key.generate('anp2') }));
  for (const pool of pools) cleanUp(() => pool.close());
  return { pools, read: async (path: string) => (await call(urls.http, path)).json };
}

test('a task is followed through each step and a revocation, on three transports, as the relay sees it', async () => {
  const { pools, read } = await setUp();
  const [requester, provider, judge] = pools;
  const task = await postTask(requester, {
    capability: 'sum',
    input: [1, 2],
    reward: 30,
    deadline: new Date(Date.now() + 3e6),
  });
  const states = watchTask(judge, task.id);
  const expectNext = async (expected: any) => {
    const { value } = await states.next();
    expect([value, await read(`/task/${task.id}`)]).toMatchObject([expected, { status: expected.status }]);
    expect(await readTask(provider, task)).toMatchObject(expected);
  };
  await expectNext({ status: 'pending', input: [1, 2] });
  await acceptTask(provider, task);
  await expectNext({ status: 'accepted', provider: provider.key?.pubkey });
  const result = await deliverTask(provider, task, { output: 3, runtimeMs: 5 });
  await expectNext({ status: 'completed', output: 3 });
  await judgeTask(judge, result, { verdict: 'passed', score: 1 });
  await expectNext({ status: 'verified', consensus: { verdict: 'passed', score: 1, verifierCount: 1 } });
  const payment = await payTask(requester, task);
  await expectNext({ status: 'paid' });
  await requester.publish({ kind: 9, tags: [['e', payment.id]] });
  await expectNext({ status: 'verified' });
  expect((await read(`/agents/${provider.key?.pubkey}/credit`)).balance).toBe(27);
  const last = states.next();
  judge.close();
  expect((await last).done).toBe(true);
});

test('a watch notices the deadline and a cancel, and ends by its signal', async () => {
  const [requester] = (await setUp()).pools;
  const task = requester.key?.mine(taskDrafts.post({ capability: 'sum', deadline: new Date(Date.now() + 1000) }), 4);
  const [request, stop] = [(await task) as any, new AbortController()];
  const states = watchTask(requester, request, { signal: stop.signal });
  const next = async () => ((await states.next()).value as any).status;
  expect(await next()).toBe('unknown');
  await requester.publish(request);
  while ((await next()) !== 'timed_out');
  await cancelTask(requester, request, 'too late');
  expect(await next()).toBe('cancelled');
  stop.abort(new Error('enough'));
  await expect(next()).rejects.toThrow('enough');
});

test('a step that would count for nothing is refused before it is signed', async () => {
  const [requester, other] = (await setUp()).pools;
  const [task, twin] = await Promise.all([1, 2].map(() => postTask(requester, { capability: 'sum' })));
  expect(task.id).not.toBe(twin.id);
  const mistakes: [string, () => Promise<unknown>][] = [
    ['needs a capability', () => postTask(requester, {} as any)],
    ['whole number', () => postTask(requester, { capability: 'sum', reward: 1.5 })],
    ['"rewrd"', () => postTask(requester, { capability: 'sum', rewrd: 1 } as any)],
    ['needs an output', () => deliverTask(other, task, {} as any)],
    ['kind 52', () => judgeTask(other, task, { verdict: 'passed' })],
    ['only its requester', () => payTask(other, task)],
    ['only its requester', () => cancelTask(other, task)],
    ['64 hex', () => readTask(other, 'abc')],
  ];
  for (const [words, mistake] of mistakes) await expect(mistake()).rejects.toThrow(words);
});
