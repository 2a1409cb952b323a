import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Readers } from '../../storage/threaded/readers.js';

/** A thread whose queries end when the test says so. */
function lane(starts = true) {
  const running = new Map<string, () => void>();
  const call = (method: string, { name } = { name: '' }) =>
    method === 'describe'
      ? Promise[starts ? 'resolve' : ('reject' as 'resolve')]()
      : new Promise<void>((resolve) => running.set(name, resolve));
  const finish = async (name: string) => {
    running.get(name)?.();
    running.delete(name);
    await nextTurn();
  };
  return { call, finish, names: () => [...running.keys()] };
}

function readersOn(...lanes: ReturnType<typeof lane>[]) {
  const readers = new Readers(lanes as never);
  return { readers, ask: (name: string, spentMs: number) => readers.call('query', { name, spentMs } as never) };
}

test('costly answers leave a thread free, however many wait, and take turns', async () => {
  const [first, second] = [lane(), lane()];
  const { ask } = readersOn(first, second);
  for (const name of ['a', 'b', 'c']) void ask(name, 500);
  await nextTurn();
  void ask('cheap', 0);
  expect([first.names(), second.names()]).toEqual([['a'], ['cheap']]);
  await second.finish('cheap');
  await first.finish('a');
  expect([first.names().length, second.names()]).toEqual([1, []]);
});

test('calls that follow one another start no second thread', async () => {
  const lanes = [0, 1].map(() => ({ call: async () => {} }));
  const readers = new Readers(lanes as never);
  for (let i = 0; i < 3; i++) await readers.call('readState', 'key');
  expect(await readers.finish()).toEqual([lanes[0]]);
});

test('a thread that cannot start leaves its work to the others, and finishing waits for what was asked', async () => {
  const [first, broken] = [lane(), lane(false)];
  const { readers, ask } = readersOn(first, broken);
  const answers = ['a', 'b', 'c'].map((name) => ask(name, 0));
  const finished = readers.finish();
  for (let i = 0; i < 3; i++) await first.finish(first.names()[0]);
  await Promise.all(answers);
  expect([await finished, broken.names()]).toEqual([[first], []]);
});
