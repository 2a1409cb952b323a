import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { matchesAny } from '../../src/event/filter/filter.js';
import { SubscriptionIndex } from '../../src/relay/reading/subscription-index.js';
import { author, filterOf, idsOf } from '../support/records.js';
import { connect, startCore } from './harness.js';

const [ada, bob] = [author('ada'), author('bob')];
const many = (count: number, body = {}) => Array.from({ length: count }, () => ada.sign(body));

test('subscriptions opened while events pour in get each exactly once', async () => {
  const { relay } = await startCore();
  const [writer, events] = [connect(relay), many(1500)];
  const subscriptions: ReturnType<typeof writer.subscribe>[] = [];
  const published = events.map(async (event, i) => {
    await writer.publish(event);
    if (i % 200 === 0)
      subscriptions.push(connect(relay).subscribe([{ limit: 5000 }]), connect(relay).subscribe([{}], '0'));
  });
  await Promise.all(published);
  for (const subscription of subscriptions) {
    await subscription.caughtUp;
    await vi.waitUntil(() => subscription.events.length >= events.length, 20_000);
    expect(idsOf(subscription.events).sort()).toEqual(idsOf(events).sort());
  }
});

test('history waits for the socket, and what came meanwhile follows from the log', async () => {
  const { relay } = await startCore();
  const [writer, reader, old] = [connect(relay), connect(relay), ada.sign()];
  await writer.publish(old);
  reader.outlet.buffered = 1_000_000;
  const subscription = reader.subscribe([{}]);
  const [state, signal] = [ada.sign({ kind: 10_001, createdAt: 1n }), ada.sign({ kind: 20_001 })];
  const large = Array.from({ length: 40 }, (_, i) => ada.sign({ content: `${i}`.padEnd(500_000) }));
  await writer.publishAll([state, signal, ...large]);
  expect([subscription.events, reader.outlet.evicted]).toEqual([[], undefined]);
  reader.drain();
  await vi.waitUntil(() => subscription.events.length >= 43, 20_000);
  expect(idsOf(subscription.events)).toEqual(idsOf([old, state, ...large, signal]));
});

test('several filters merge newest first, each within its limit and no event twice', async () => {
  const client = connect((await startCore()).relay);
  const events = [ada, bob, ada, bob, ada, bob].map((by, i) => by.sign({ createdAt: BigInt(9 - i) }));
  await client.publishAll(events);
  const subscription = client.subscribe([{ authors: [ada.pubkey], limit: 3 }, { limit: 2 }, { limit: 0 }]);
  await subscription.caughtUp;
  expect(idsOf(subscription.events)).toEqual(idsOf([events[0], events[1], events[2], events[4]]));
});

test("the cursor at the end of history resumes there, and another store's is refused", async () => {
  const client = connect((await startCore()).relay);
  await client.publish(ada.sign());
  const cursor = await client.subscribe([{}]).caughtUp;
  const missed = [ada.sign({ createdAt: 5n }), ada.sign()];
  await client.publishAll(missed);
  const resumed = client.subscribe([{ limit: 1 }], cursor);
  await resumed.caughtUp;
  expect(idsOf(resumed.events)).toEqual(idsOf(missed));
  const elsewhere = connect((await startCore()).relay);
  await elsewhere.publishAll(many(3));
  await expect(elsewhere.subscribe([{}], cursor).caughtUp).rejects.toThrow("is not from this relay's store");
});

test('the read check comes before the limit, and holds for stored, resumed and live events', async () => {
  const { relay } = await startCore();
  const [sender, stranger, recipient] = [author('ada', 'nostr'), connect(relay), connect(relay)];
  recipient.peer.client.pubkeys.add(bob.pubkey);
  const live = [stranger, recipient].map((client) => client.subscribe([{}]));
  const [note, secret] = [sender.sign({ createdAt: 0n }), sender.sign({ kind: 4, tags: [['p', bob.pubkey]] })];
  await stranger.publishAll([note, secret]);
  const later = [
    stranger.subscribe([{ limit: 1 }]),
    stranger.subscribe([{}], '0'),
    recipient.subscribe([{ limit: 1 }]),
  ];
  await Promise.all([...live, ...later].map(({ caughtUp }) => caughtUp));
  expect([...live, ...later].map(({ events }) => idsOf(events))).toEqual(
    [[note], [note, secret], [note], [note], [secret]].map(idsOf),
  );
});

test('a subscriber that falls too far behind is told and closed, and others carry on', async () => {
  const { relay } = await startCore();
  const [slow, quick] = [connect(relay), connect(relay)];
  const subscriptions = [slow.subscribe([{}]), quick.subscribe([{}])];
  await Promise.all(subscriptions.map(({ caughtUp }) => caughtUp));
  slow.outlet.buffered = relay.limits.maxBacklogBytes + 1;
  await quick.publishAll(many(3));
  expect(slow.outlet.evicted?.code).toBe('slow_consumer');
  expect(subscriptions.map(({ events }) => events.length)).toEqual([1, 3]);
});

test('filters, their values and subscriptions are limited', async () => {
  const limits = { maxFilters: 2, maxFilterValues: 3, maxSubscriptions: 2, maxConnectionFilterValues: 4 };
  const client = connect((await startCore({ limits })).relay);
  const attempt = (...filters: object[]) => client.subscribe(filters).caughtUp;
  await expect(attempt({}, {}, {})).rejects.toThrow('3 filters were sent; the limit is 2');
  await expect(attempt({ kinds: [1, 2], '#t': ['a', 'b'] })).rejects.toThrow('hold 4 values; the limit is 3');
  await attempt({ kinds: [1, 2, 3] });
  await expect(attempt({ kinds: [1, 2] })).rejects.toThrow('at most 4 values');
  await attempt({});
  await expect(attempt({})).rejects.toThrow('at most 2 subscriptions');
});

test('the index finds exactly the subscribers that the matcher would', () => {
  const few = <T>(...items: T[]) => fc.array(fc.constantFrom(...items), { maxLength: 3 });
  const bodies = fc.record({ kind: fc.nat(2), tags: fc.array(few('a', 'b').map((values) => ['t', ...values])) });
  const signers = fc.constantFrom(ada, bob, author('ada', 'nostr'));
  const events = fc.sample(fc.tuple(signers, bodies), 30).map(([by, body]) => by.sign(body));
  const fields = {
    ids: few(...idsOf(events)),
    authors: few(ada.pubkey, bob.pubkey, ada.pubkey.slice(0, 3), bob.pubkey.slice(0, 20)),
    kinds: few(0, 1, 2),
    '#t': few('a', 'b', 'c'),
  };
  const filters = fc.array(fc.record(fields, { requiredKeys: [] }).map(filterOf), { maxLength: 3 });
  const agrees = (lists: ReturnType<typeof filterOf>[][]) => {
    const [index, all] = [new SubscriptionIndex(), lists.map((list) => ({ filters: list, offer() {} }))];
    for (const subscriber of all) index.add(subscriber);
    for (const subscriber of all.splice(0, all.length / 3)) index.remove(subscriber);
    for (const event of events) {
      const found = index.match(event);
      const expected = all.filter((subscriber) => matchesAny(subscriber.filters, event));
      expect([found.size, expected.every((subscriber) => found.has(subscriber))]).toEqual([expected.length, true]);
    }
  };
  fc.assert(fc.property(fc.array(filters, { minLength: 20, maxLength: 30 }), agrees), { numRuns: 40 });
});
