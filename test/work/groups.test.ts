import { describe, expect, test } from 'vitest';
import { delegate, issue, Key } from '../../src/client/index.js';
import { FORMATS } from '../../src/wire/messages.js';
import { ruledBy } from '../membrane/support.js';
import { until } from '../support/doors.js';
import { startRelay } from '../support/relay.js';
import { boss, connectionTo, JOBS, job, member, metricsOf, publishJobs, session, team, textsOf } from './support.js';

const EPHEMERAL = { kind: 20_001 };

describe.each(FORMATS)('in %s', (format) => {
  test("a group shares events out, a stranger's group and a plain subscriber get all, and the ack counts them", async () => {
    const relay = await startRelay();
    const members = await Promise.all([0, 1, 2].map(() => member(relay, {}, { format })));
    const [stranger, watcher] = [
      await member(relay, {}, { format, key: Key.generate() }),
      await session(relay, boss, format),
    ];
    const other = boss.sign({ kind: 20_001 });
    expect(await watcher.ask({ type: 'publish', event: other })).toMatchObject({ status: 'forwarded', receivers: 0 });
    expect((await watcher.ask({ type: 'publish', event: other })).receivers).toBeUndefined();
    await watcher.ask({ type: 'subscribe', subId: 'w', filters: JOBS });
    expect((await watcher.ask({ type: 'publish', event: job('first', EPHEMERAL) })).receivers).toBe(3);
    await publishJobs(relay, 100, EPHEMERAL);
    await publishJobs(relay, 100);
    await until(
      () =>
        [stranger, watcher].every((one) => one.events().length === 201) &&
        members.flatMap((one) => one.events()).length >= 201,
    );
    expect(members.flatMap((one) => textsOf(one.events())).sort()).toEqual(textsOf(watcher.events()).sort());
    for (const one of members) expect(one.events().length).toBeGreaterThan(20);
  });

  test('a will is checked at once, replaced or withdrawn, and published when the session ends', async () => {
    const relay = await startRelay();
    const [watcher, leaver, stayer] = [
      await session(relay),
      await session(relay, undefined, format),
      await session(relay, undefined, format),
    ];
    await watcher.ask({ type: 'subscribe', subId: 'w', filters: { protocols: ['aether', 'nostr'] } });
    const [last, forged] = [Key.generate('nostr').sign({ kind: 1, content: 'last "words"' }), job('forged')];
    forged.bytes[70] ^= 1;
    const leave = (client, event) => client.ask({ type: 'will', event });
    expect(await leave(stayer, job('withdrawn'))).toMatchObject({ status: 'held' });
    expect(await leave(stayer, null)).toEqual({ type: 'withdrawn' });
    await leave(leaver, job('replaced'));
    expect(await leave(leaver, last)).toMatchObject({ status: 'held', eventId: last.id });
    expect(await leave(leaver, forged)).toMatchObject({ code: 'validation_failed', eventId: forged.id });
    expect(await leave(leaver, job('x'.repeat(70_000)))).toMatchObject({ code: 'too_large' });
    stayer.link.close();
    await stayer.closed;
    leaver.link.close();
    expect((await watcher.next()).event.id).toBe(last.id);
    expect((await (await connectionTo(relay)).query({ protocols: ['aether', 'nostr'] })).map(({ id }) => id)).toEqual([
      last.id,
    ]);
  });
});

test('a will is judged by the rules when it is left and when it is published, and a stopping relay stores it', async () => {
  const relay = await ruledBy(undefined, { storage: 'sqlite' });
  const [banned, later] = [Key.generate(), Key.generate()];
  const [first, second] = [await session(relay), await session(relay)];
  await relay.manage('banpubkey', banned.pubkey);
  expect(await first.ask({ type: 'will', event: banned.sign({ kind: 1 }) })).toMatchObject({ code: 'blocked' });
  await first.ask({ type: 'will', event: job('kept') });
  await second.ask({ type: 'will', event: later.sign({ kind: 1 }) });
  await relay.manage('banpubkey', later.pubkey);
  await relay.close();
  const again = await ruledBy(undefined, { storage: 'sqlite', data: relay.data });
  await again.manage('unbanpubkey', later.pubkey);
  expect((await again.client.query({ kinds: [1] })).map(({ text }) => text)).toEqual(['kept']);
});

test('an event goes to a member whose filters match it and who may read it, and counts only if it was sent', async () => {
  const [relay, reader] = [await startRelay(), Key.generate('nostr')];
  const filters = { protocols: ['nostr'], kinds: [21_059] };
  const [entitled, others] = [await session(relay, team), [await member(relay, {}, { filters }), await member(relay)]];
  const wrap = (to: string, i = 0) =>
    Key.generate('nostr').sign({ kind: 21_059, tags: [['p', to]], content: String(i) });
  await entitled.ask({
    type: 'publish',
    event: reader.sign({ kind: 22_242, tags: [['noise', entitled.link.handshakeHash]] }),
  });
  await entitled.join({}, { filters });
  const sender = await session(relay);
  for (let i = 0; i < 20; i++)
    expect((await sender.ask({ type: 'publish', event: wrap(reader.pubkey, i) })).receivers).toBe(1);
  expect((await sender.ask({ type: 'publish', event: wrap(boss.pubkey) })).receivers).toBe(0);
  await until(() => entitled.events().length === 20);
  expect(others.flatMap((one) => one.events())).toEqual([]);
});

test("a chain joins its root's group for as long as it lasts, and no other does", async () => {
  let now = Date.now();
  const [relay, manager, key] = [await startRelay({ now: () => now }), Key.generate(), Key.generate()];
  const grant = (capability: string, more = {}) => issue(team, { subject: key.pubkey, capability, ...more });
  const client = await session(relay, key);
  const refusalOf = async (chain) => (await client.join({ chain })).message;
  expect(await refusalOf(grant('group:other'))).toMatch('does not cover "group:jobs"');
  expect(await refusalOf(issue(team, { subject: boss.pubkey, capability: 'group:jobs' }))).toMatch('another key');
  expect(await refusalOf(grant('group:jobs', { notAfter: new Date(now - 1) }))).toMatch('expired');
  expect(await refusalOf(grant('group:jobs', { maxUses: 1 }))).toMatch('does not count uses');
  expect(await refusalOf([{ ...grant('group:other')[0], capability: 'group:jobs' }])).toMatch('not signed');
  expect(await refusalOf('nonsense')).toMatch('a chain is a list');
  expect(await (await session(relay)).join()).toMatchObject({ code: 'blocked' });

  const managers = issue(team, { subject: manager.pubkey, capability: 'group:*', notAfter: new Date(now + 50) });
  await client.join({ chain: delegate(manager, managers, { subject: key.pubkey, capability: 'group:jobs' }) });
  const owner = await member(relay);
  await publishJobs(relay, 60, EPHEMERAL);
  await until(() => client.events().length + owner.events().length === 60);
  expect([client.events().length > 0, owner.events().length > 0]).toEqual([true, true]);
  now += 100;
  expect(await client.error()).toMatchObject({
    code: 'blocked',
    subId: 's',
    message: expect.stringMatching('expired'),
  });
});

test('terms that cannot be met are refused by name, and the session goes on', async () => {
  const relay = await startRelay({ maxDurableGroups: 1 });
  const client = await session(relay, team, 'json');
  const durable = { durable: true };
  for (const [terms, more, message] of [
    [{ name: '' }, {}, '1 to 64 characters'],
    [{ name: '😀'.repeat(65) }, {}, '1 to 64 characters'],
    [{ name: 5 }, {}, 'group must be a string'],
    [{ name: undefined, durable: true }, {}, 'need a group'],
    [{ durable: 'yes' }, {}, 'durable must be true or false'],
    [{ maxPending: 1 }, {}, 'are for durable groups'],
    [{ ...durable, maxPending: 0 }, {}, 'max_pending must be a whole number from 1 to 10000'],
    [{ ...durable, ackWaitMs: 1e12 }, {}, 'ack_wait_ms must be'],
    [{ ...durable, maxAttempts: 1.5 }, {}, 'max_attempts must be'],
    [durable, { after: 'bogus' }, 'cursor'],
    [durable, { filters: { kinds: [20_001] } }, 'ephemeral'],
    [durable, { filters: { '#t': Array.from({ length: 999 }, (_, i) => String(i).repeat(40)) } }, 'bytes of JSON'],
  ] as const) {
    expect(await client.join(terms, more)).toMatchObject({
      type: 'error',
      subId: 's',
      message: expect.stringMatching(message),
    });
  }
  expect(await client.join({ ...durable, name: '😀'.repeat(64) })).toMatchObject({ type: 'subscribed' });
  expect((await client.join({ name: '😀'.repeat(64) })).message).toMatch('is durable');
  expect(await client.join(durable)).toMatchObject({
    code: 'too_large',
    message: 'the relay has its 1 durable groups',
  });
  for (let i = 0; i < 1000; i++)
    client.link.send({ type: 'subscribe', subId: `m${i}`, filters: JOBS, group: { name: 'jobs' } });
  await expect
    .poll(async () => await metricsOf(relay), { timeout: 20_000 })
    .toMatch('aether_group_members{durable="false"} 1000');
  const late = await session(relay, team);
  expect([(await late.join()).message, (await late.join(durable)).message]).toEqual([
    'the group "jobs" has its 1000 members',
    'the group "jobs" is not durable',
  ]);
});
