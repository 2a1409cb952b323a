import { expect, test, vi } from 'vitest';
import type { EventRecord } from '../../src/event/record.js';
import type { Relay } from '../../src/relay/relay.js';
import { Thread } from '../../src/relay/threads/thread.js';
import { cleanUp } from '../support/clean-up.js';
import { author, forge } from '../support/records.js';
import { connect, latch, startCore } from './harness.js';

const ada = author('ada');

/** Every seventh is forged. */
function mixed(length: number) {
  const events = Array.from({ length }, (_, i) => (i % 7 ? ada.sign() : forge(ada.sign())));
  return { events, answers: events.map((_, i) => (i % 7 ? 'stored' : 'validation_failed')) };
}

async function checkedInPlace(relay: Relay, events: EventRecord[], answers: string[]) {
  const checks = events.map((event) => vi.spyOn(event, 'hasValidSignature'));
  expect(await Promise.all(events.map((event) => connect(relay).publish(event)))).toEqual(answers);
  return events.filter((_, i) => checks[i].mock.calls.length > 0);
}

function spyOnThreads() {
  const calls = vi.spyOn(Thread.prototype, 'call');
  cleanUp(() => calls.mockRestore());
  return calls;
}

test("a crowd's lone events are checked by the workers, and a few or ephemeral ones in place", async () => {
  const [{ relay }, calls] = [await startCore(), spyOnThreads()];
  expect(await checkedInPlace(relay, [ada.sign(), ada.sign()], ['stored', 'stored'])).toHaveLength(2);
  expect(calls).not.toHaveBeenCalled();
  await connect(relay).publishAll(mixed(200).events);
  await Promise.all(calls.mock.results.map(({ value }) => value));

  // More than the workers are given at once, and then a part of a batch.
  const [{ events, answers }, urgent] = [mixed(500), ada.sign({ kind: 20_001 })];
  expect(await checkedInPlace(relay, [...events, urgent], [...answers, 'forwarded'])).toEqual([urgent]);
  expect(await checkedInPlace(relay, [ada.sign(), ada.sign()], ['stored', 'stored'])).toHaveLength(2);
  expect(relay.gauges().queues).toEqual({ verify: 0, commit: 0, unanswered: 0 });
  expect(new Set(calls.mock.contexts).size).toBe(2);
});

test("the first bursts do not wait for the workers to start, and keep each connection's order as those take over", async () => {
  const [{ relay }, { call }] = [await startCore(), Thread.prototype];
  const calls = spyOnThreads();
  const starts: Promise<unknown>[] = [];
  const { open: letStart, opened: held } = latch();
  cleanUp(letStart);
  calls.mockImplementation(function (this: unknown, name, proofs) {
    const isStart = proofs.length === 0;
    const answer = call.call(this, name, proofs);
    if (isStart) starts.push(answer);
    return isStart ? held.then(() => answer) : answer;
  });
  const early = mixed(100);
  expect(await connect(relay).publishAll(early.events)).toEqual(early.answers);
  await Promise.all(starts);

  const bursts = [mixed(200), mixed(200), mixed(200)];
  const answered = Promise.all(bursts.map(({ events }) => connect(relay).publishAll(events)));
  setImmediate(letStart);
  expect(await answered).toEqual(bursts.map(({ answers }) => answers));
  expect(calls.mock.calls.length).toBeGreaterThan(starts.length);
  for (const { events } of bursts) {
    const numbers = events.map(({ seq }) => seq).filter((seq) => seq > 0);
    expect(numbers).toHaveLength(171);
    expect(numbers).toEqual(numbers.toSorted((a, b) => a - b));
  }
});

test('where no worker can start, that is reported and every signature is still checked', async () => {
  const { relay, faults } = await startCore({ verifyWorkers: 1 });
  spyOnThreads().mockRejectedValue(new Error('no more threads'));
  const { events, answers } = mixed(100);
  expect(await connect(relay).publishAll(events)).toEqual(answers);
  expect(faults).toEqual([new Error('a thread for checking signatures did not start: no more threads')]);
});
