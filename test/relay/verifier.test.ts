import { expect, test, vi } from 'vitest';
import { author, forge } from '../support/records.js';
import { connect, startCore } from './harness.js';

const ada = author('ada');

test("a crowd's lone events are checked by the workers, and a few or ephemeral ones in place", async () => {
  const { relay } = await startCore();
  const checkedInPlace = async (events: ReturnType<typeof ada.sign>[], answers: string[]) => {
    const checks = events.map((event) => vi.spyOn(event, 'hasValidSignature'));
    expect(await Promise.all(events.map((event) => connect(relay).publish(event)))).toEqual(answers);
    return events.filter((_, i) => checks[i].mock.calls.length > 0);
  };
  // More than the workers are given at once, and then a part of a batch.
  const crowd = Array.from({ length: 500 }, (_, i) => (i % 7 ? ada.sign() : forge(ada.sign())));
  const answers = crowd.map((_, i) => (i % 7 ? 'stored' : 'validation_failed'));
  const urgent = ada.sign({ kind: 20_001 });
  expect(await checkedInPlace([...crowd, urgent], [...answers, 'forwarded'])).toEqual([urgent]);
  expect(await checkedInPlace([ada.sign(), ada.sign()], ['stored', 'stored'])).toHaveLength(2);
  expect(relay.gauges().queues).toEqual({ verify: 0, commit: 0, unanswered: 0 });
});
