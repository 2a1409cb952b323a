import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { issue, Key } from '../../src/client/index.js';
import { backstageOf } from '../../src/relay/backstage.js';
import { FORMATS } from '../../src/wire/messages.js';
import { MemoryStore } from '../../storage/index.js';
import { aether, serve } from '../server/process.js';
import { until } from '../support/doors.js';
import { startRelay, tempFolder } from '../support/relay.js';
import { connectionTo, expectGroup, job, metricsOf, publishJobs, session, team, textsOf, worker } from './support.js';

const seen = ({ event, attempt }) => `${event.text}@${attempt}`;

describe.each(FORMATS)('in %s', (format) => {
  test('a job is retried, given up, listed, put back and done', async () => {
    const relay = await startRelay();
    await publishJobs(relay, 1);
    const one = await worker(relay, { maxPending: 1, maxAttempts: 2 }, { format });
    const [first, second] = await publishJobs(relay, 3);
    const handed = [];
    for (const outcome of ['retry', 'retry', 'dead', 'done']) {
      const message = await one.next();
      handed.push(seen(message));
      one.settle(message, 'working');
      one.settle(message, outcome, outcome === 'retry' ? 0 : undefined);
    }
    expect(handed).toEqual(['0@1', '0@2', '1@1', '2@1']);
    const owner = await session(relay, team, format);
    await expectGroup(relay, { dead: 2, held: 0 });
    expect((await owner.order('list')).groups).toEqual([
      {
        owner: team.pubkey,
        name: 'jobs',
        members: 1,
        backlog: 0,
        backlogIsPartial: false,
        held: 0,
        waiting: 0,
        dead: 2,
      },
    ]);
    expect([(await owner.order('dead')).count, textsOf(owner.events())]).toEqual([2, ['0', '1']]);
    expect((await (await session(relay, Key.generate(), format)).order('revive')).code).toBe('subscription_not_found');
    expect((await owner.order('revive', { eventIds: [job().id] })).message).toMatch('not among');
    expect((await owner.order('discard', { eventIds: [] })).count).toBe(0);
    expect((await owner.order('discard', { eventIds: [first.id] })).count).toBe(1);
    expect((await owner.order('revive')).count).toBe(1);
    expect(seen(await one.next())).toBe('1@1');
    one.settle({ event: first });
    expect(await one.error()).toMatchObject({ code: 'invalid_message', subId: 's', eventId: first.id });
    one.settle({ event: second });
    await expectGroup(relay, { dead: 0, held: 0, members: 1 });
    await owner.order('remove');
    expect(await one.error()).toMatchObject({ code: 'subscription_not_found', subId: 's' });
    expect((await owner.order('list', { name: undefined })).groups).toEqual([]);
  });
});

test('an overdue job goes to another member, a late done still counts, and a delayed retry waits for the clock', async () => {
  let ahead = 0;
  const relay = await startRelay({ now: () => Date.now() + ahead });
  const slow = await worker(relay, { ackWaitMs: 20, maxAttempts: 1000 });
  await publishJobs(relay, 1);
  const first = await slow.next();
  const other = await worker(relay);
  const again = await other.next();
  expect(again.attempt).toBeGreaterThan(1);
  other.settle(again, 'retry', 3_600_000);
  await expectGroup(relay, { waiting: 1, held: 0 });
  slow.settle(first);
  await expectGroup(relay, { waiting: 0, held: 0 });
  await slow.ask({ type: 'unsubscribe', subId: 's' });

  await publishJobs(relay, 1);
  other.settle(await other.next(), 'retry', 3_600_000);
  await expectGroup(relay, { waiting: 1, held: 0 });
  ahead = 3_600_000;
  await expectGroup(relay, { waiting: 0, held: 1 });
  expect(seen(await other.next())).toBe('0@2');
  expect(await metricsOf(relay)).toMatch(/aether_group_events_total\{outcome="done"\} 1\n/);
});

test('a member that has gone silent does not use up the attempts of a job while another is merely busy', async () => {
  const relay = await startRelay();
  const busy = await worker(relay, { maxPending: 1 });
  await publishJobs(relay, 2);
  const first = await busy.next();
  const silent = await worker(relay, { ackWaitMs: 1, maxAttempts: 2 });
  await silent.next();
  await expectGroup(relay, { held: 1, waiting: 1, dead: 0 });
  busy.settle(first);
  expect([seen(await busy.next()), silent.events()]).toEqual(['1@2', []]);
});

test('a member that drains gets no more, and can settle what it holds', async () => {
  const relay = await startRelay();
  const one = await worker(relay, { maxPending: 1 });
  await publishJobs(relay, 3);
  const held = await one.next();
  expect(await one.ask({ type: 'unsubscribe', subId: 's', drain: true })).toMatchObject({ type: 'unsubscribed' });
  one.settle(held);
  await expectGroup(relay, { backlog: 2, held: 0, waiting: 0 });
});

test('filters are compared by what they mean, and after is for a new group', async () => {
  const relay = await startRelay();
  await publishJobs(relay, 1);
  const first = await worker(relay, {}, { after: '0', filters: [{ kinds: [2, 1], '#t': ['jobs'] }], format: 'json' });
  first.settle(await first.next());
  await worker(relay, {}, { after: '0', filters: { tags: { t: ['jobs'] }, kinds: [1, 2], limit: 3 } });
  expect((await (await session(relay, team)).join({ durable: true })).message).toMatch('the filters differ');
  await expectGroup(relay, { members: 2, backlog: 0, held: 0 });
});

test('what has expired, or been deleted, replaced or removed, is not handed out, though it was next in line', async () => {
  let ahead = 0;
  const [relay, author] = [await startRelay({ now: () => Date.now() + ahead }), Key.generate('nostr')];
  const one = await worker(relay, { maxPending: 1 }, { filters: { protocols: ['aether', 'nostr'], '#t': ['jobs'] } });
  const [connection, tags] = [await connectionTo(relay), [['t', 'jobs']]];
  const expiring = (text: string) =>
    job(text, { tags: [...tags, ['expiration', String(Math.ceil(Date.now() / 1000) + 600)]] });
  const [deleted, removed] = [author.sign({ kind: 1, tags }), job('removed')];
  const versions = ['old', 'new'].map((text) => job(text, { kind: 10_001 }));
  for (const event of [expiring('held'), expiring('expired'), deleted, removed, versions[0]])
    await connection.publish(event);
  const held = await one.next();
  for (const event of [versions[1], author.sign({ kind: 5, tags: [['e', deleted.id]] })])
    await connection.publish(event);
  await relay.relay.remove([removed], 'for good');
  ahead = 700_000;
  one.settle(held, 'retry');
  expect(seen(await one.next())).toBe('new@1');
  await expectGroup(relay, { backlog: 0, held: 1, waiting: 0 });
});

test('a private job waits for the member who may read it, and one that none may is passed over', async () => {
  const [relay, reader, author] = [await startRelay(), Key.generate('nostr'), Key.generate('nostr')];
  const filters = { protocols: ['nostr'], kinds: [1, 4] };
  const asReader = { key: reader, filters };
  const chain = issue(team, { subject: reader.pubkey, capability: 'group:jobs' });
  (await worker(relay, { chain }, asReader)).link.close();
  const [other, connection] = [await worker(relay, {}, { filters }), await connectionTo(relay)];
  await expectGroup(relay, { members: 1 });
  for (const [kind, to, content] of [
    [4, reader, 'theirs'],
    [4, author, 'nobody'],
    [1, author, 'public'],
  ] as const)
    await connection.publish(author.sign({ kind, tags: [['p', to.pubkey]], content }));
  expect(seen(await other.next())).toBe('public@1');
  await expectGroup(relay, { waiting: 1, held: 1, backlog: 0 });
  const back = await worker(relay, { chain }, asReader);
  const secret = await back.next();
  back.settle(secret, 'dead');
  await expectGroup(relay, { dead: 1 });
  expect([seen(secret), (await other.order('dead')).count, other.events()]).toEqual(['theirs@1', 0, []]);
});

test('large jobs wait in the store for a full socket, and do not get their member closed', async () => {
  const relay = await startRelay();
  (await worker(relay)).link.close();
  await expectGroup(relay, { members: 0 });
  const connection = await connectionTo(relay);
  for (let i = 0; i < 40; i++) await connection.publish(job(String(i).padEnd(1e6)));
  const one = await session(relay, team);
  one.link.pause();
  const joined = one.join({ durable: true, maxPending: 40 });
  await expectGroup(relay, { members: 1 });
  one.link.resume();
  await joined;
  await until(() => one.events().length === 40);
  expect(one.events().map(({ event, attempt }) => [Number(event.text), attempt])).toEqual(
    Array.from({ length: 40 }, (_, i) => [i, 1]),
  );
});

test('a group stops at its limits of unsettled and dead events, and loses none', async () => {
  const relay = await startRelay();
  Object.assign(relay.relay.limits, { maxUnsettledEvents: 3, maxDeadEvents: 5 });
  const [a, b] = [await worker(relay, { maxPending: 3 }), await worker(relay, { maxPending: 3 })];
  await publishJobs(relay, 10);
  await expectGroup(relay, { held: 3, backlog: 7 });
  a.link.close();
  for (let i = 0; i < 5; i++) b.settle(await b.next(), 'dead');
  expect(await b.error()).toMatchObject({ code: 'too_large', message: expect.stringMatching('5 dead events') });
  expect((await b.join({ durable: true })).code).toBe('too_large');
  const owner = await session(relay, team);
  const [{ held, waiting, dead, backlog }] = (await owner.order('list')).groups;
  expect([held + waiting + dead + backlog, (await owner.order('revive')).count]).toEqual([10, 3 - waiting]);
});

test('dead events come in pages', async () => {
  const relay = await startRelay();
  const one = await worker(relay, { maxPending: 600 });
  await publishJobs(relay, 600);
  await until(() => one.events().length === 600);
  for (const message of one.events()) one.settle(message, 'dead');
  await expectGroup(relay, { dead: 600 });
  const owner = await session(relay, team);
  const { next } = await owner.order('dead');
  expect(await owner.order('dead', { after: next })).toMatchObject({ count: 100, next: undefined });
  expect(textsOf(owner.events())).toEqual(textsOf(one.events()));
});

test('a group ends once it has had no member for the idle time, and not while it has one', async () => {
  let ahead = 0;
  const relay = await startRelay({ now: () => Date.now() + ahead, groupIdleHours: 2 });
  const { groups } = backstageOf(relay.relay);
  const [one, owner] = [await worker(relay), await session(relay, team)];
  const countAfter = async (hours: number) => {
    ahead += hours * 3_600_000;
    await groups.sweep();
    return (await owner.order('list', { name: undefined })).count;
  };
  expect(await countAfter(3)).toBe(1);
  await one.ask({ type: 'unsubscribe', subId: 's' });
  await expectGroup(relay, { members: 0 });
  expect([await countAfter(1.5), await countAfter(1)]).toEqual([1, 0]);
});

test('a group goes on after its store has failed to read and to write', async () => {
  const store = new MemoryStore();
  const relay = await startRelay({ store, logLevel: 'silent' });
  const one = await worker(relay);
  // A relay's first write notes a named value of its own, which is not the one that is meant to fail.
  await publishJobs(relay, 1, { tags: [] });
  for (const name of ['log', 'writeState']) {
    store[name] = async () => {
      delete store[name];
      throw new Error('the disk is gone');
    };
  }
  await publishJobs(relay, 2);
  const [first, second] = [await one.next(), await one.next()];
  one.settle(first);
  await expectGroup(relay, { held: 1 });
  await relay.close();
  expect([first, second, await (await worker(await startRelay({ store }))).next()].map(seen)).toEqual([
    '0@1',
    '1@1',
    '1@2',
  ]);
});

test('whatever members do, each job is done or dead in the end, and none is handed out after that', async () => {
  const moves = fc.array(fc.constantFrom('done', 'done', 'retry', 'dead', 'leave', 'publish'), {
    minLength: 30,
    maxLength: 60,
  });
  const property = fc.asyncProperty(moves, fc.integer({ min: 1, max: 5 }), async (steps, maxPending) => {
    const relay = await startRelay({ quicPort: 'off' });
    const terms = { maxPending, maxAttempts: 1000 };
    const members = [await worker(relay, terms), await worker(relay, terms)];
    const [open, ended] = [new Set((await publishJobs(relay, 10)).map(({ id }) => id)), { done: 0, dead: 0, retry: 0 }];
    while (open.size > 0) {
      const at = await until(() => members.findIndex((one) => one.events().length > 0) + 1);
      const [one, step] = [members[at - 1], steps.shift() ?? 'done'];
      if (step === 'publish') for (const { id } of await publishJobs(relay, 3)) open.add(id);
      else if (step === 'leave') {
        one.link.close();
        members[at - 1] = await worker(relay, terms);
      } else {
        const message = await one.next();
        expect(step === 'retry' ? open.has(message.event.id) : open.delete(message.event.id)).toBe(true);
        one.settle(message, step);
        ended[step]++;
      }
    }
    await expectGroup(relay, { backlog: 0, held: 0, waiting: 0, dead: ended.dead });
    await relay.close();
  });
  await fc.assert(property, { numRuns: 6 });
});

test.each(['sqlite', 'leveldb', 'rocksdb'])(
  'on %s, a group survives kill -9, and a backup has it too',
  async (storage) => {
    const [data, copy] = [tempFolder(), join(tempFolder(), 'copy')];
    const start = async (folder: string) => {
      const { printed, stop } = await serve('--data', folder, '--storage', storage, '--tcp-port', '0');
      return { urls: { tcp: printed.tcp }, stop };
    };
    const before = await start(data);
    const one = await worker(before, { maxPending: 3 });
    await publishJobs(before, 7);
    for (const outcome of ['done', 'dead', 'done']) one.settle(await one.next(), outcome);
    await expectGroup(before, { held: 3, dead: 1, backlog: 1 });
    expect((await aether(['backup', copy, '--data', data])).status).toBe(0);
    await before.stop('SIGKILL');
    for (const folder of [data, copy]) {
      const after = await start(folder);
      const back = await worker(after);
      await expectGroup(after, { held: 4, dead: 1, backlog: 0 });
      await until(() => back.events().length === 4);
      expect(back.events().map(seen)).toEqual(['3@2', '4@2', '5@2', '6@1']);
    }
  },
);
