// Task events as the ANP2 authors' clients write them.
import type { EventRecord, Key } from '../../src/client/index.js';
import { agent, START, sign } from './society.js';

export const [requester, provider, judge, stranger, treasury] = 'requester provider judge stranger treasury'
  .split(' ')
  .map(agent);
let made = 0;

export function request({
  by = requester,
  amount = 100 as unknown,
  deadline = undefined as unknown,
  capability = 'x.sum',
  tags = [] as string[][],
  method = 'anp2_credit',
  at = START - 100,
} = {}) {
  const content = {
    capability,
    input: made++,
    constraints: { deadline_unix: deadline },
    reward: { amount, payment_method: method },
  };
  return sign(by, at, 50, content, [['t', capability], ...tags]);
}

/** Its steps, each dated in seconds after it. */
export function stepsOf(task: EventRecord) {
  const at = Number(task.createdAt / 1_000_000_000n);
  const step = (kind: number, by: Key, after: number, content = {}, tags = [['e', task.id, 'root']]) =>
    sign(by, at + after, kind, { task_id: task.id, n: made++, ...content }, tags);
  return {
    step,
    accept: (by = provider, after = 10) => step(51, by, after),
    result: (by = provider, after = 20) => step(52, by, after),
    verdict: (verdict: string, by = judge, score?: unknown) => step(53, by, 30, { verdict, score }),
    payment: (disposition: string, by = requester, after = 40) => step(54, by, after, { disposition }),
    cancel: (after = 5, by = requester) => step(55, by, after),
  };
}
