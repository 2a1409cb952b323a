// What groups must do across the nodes of one store, whatever that is.
import { expect, test } from 'vitest';
import type { RelaySettings } from '../../src/server/create-relay.js';
import { until } from '../support/doors.js';
import { startRelay } from '../support/relay.js';
import { expectGroup, member, publishJobs, session, team, textsOf, worker } from './support.js';

export function sharesWorkAcrossNodes(share: () => Promise<RelaySettings>) {
  async function nodes() {
    const settings = await share();
    return { a: await startRelay(settings), b: await startRelay(settings), hasBus: settings.bus !== undefined };
  }

  test('each event goes to one member of a group, on whichever node, while members come and go', async () => {
    const { a, b, hasBus } = await nodes();
    const members = [await member(a), await member(b), await member(b)];
    const sent = [];
    const publishAtBoth = async () => {
      for (const kind of [1, 20_001]) for (const node of [a, b]) sent.push(...(await publishJobs(node, 30, { kind })));
    };
    await publishAtBoth();
    const [, late] = await Promise.all([
      publishAtBoth(),
      member(a),
      members[1].ask({ type: 'unsubscribe', subId: 's', drain: true }),
    ]);
    members.push(late);
    await publishAtBoth();
    const got = () => members.flatMap((one) => one.events()).map(({ event }) => event.id);
    await until(() => got().length >= sent.length);
    expect(got().sort()).toEqual(sent.map(({ id }) => id).sort());
    for (const one of members) expect(one.events().length).toBeGreaterThan(0);
    const ack = await members[0].ask({ type: 'publish', event: team.sign({ kind: 20_001 }) });
    expect(ack.receivers).toBe(hasBus ? undefined : 0);
  });

  test('a durable group is one across nodes: each job is handed out once, and a lost one moves on', async () => {
    const { a, b } = await nodes();
    const workers = [await worker(a, { maxPending: 4 }), await worker(b, { maxPending: 4 })];
    await Promise.all([publishJobs(a, 60), publishJobs(b, 60)]);
    await expectGroup(a, { members: 2, held: 8, backlog: 112 });
    const got = [];
    while (got.length < 120) {
      await until(() => workers.some((one) => one.events().length > 0));
      for (const one of workers) {
        for (const _ of one.events()) one.settle(got[got.push(await one.next()) - 1]);
      }
    }
    expect([new Set(got.map(({ event }) => event.id)).size, got.every(({ attempt }) => attempt === 1)]).toEqual([
      120,
      true,
    ]);
    await expectGroup(b, { held: 0, waiting: 0, backlog: 0 });

    await publishJobs(a, 5);
    await expectGroup(b, { held: 5 });
    await until(() => workers.flatMap((one) => one.events()).length === 5);
    await a.close();
    for (const _ of [0, 1, 2, 3, 4]) workers[1].settle(got[got.push(await workers[1].next()) - 1], 'dead');
    expect(textsOf(got.slice(120)).sort()).toEqual(['0', '1', '2', '3', '4']);
    await expectGroup(b, { members: 1, dead: 5 });
  });

  test('an overdue job is left to the member at another node', async () => {
    const { a, b } = await nodes();
    const busy = await worker(b, { maxPending: 1 });
    await publishJobs(b, 2);
    const first = await busy.next();
    await (await worker(a, { ackWaitMs: 1, maxAttempts: 2 })).next();
    await expectGroup(a, { held: 1, waiting: 1, dead: 0 });
    busy.settle(first);
    expect((await busy.next()).attempt).toBe(2);
  });

  test('removing a group at one node ends its members at another', async () => {
    const { a, b } = await nodes();
    const one = await worker(a);
    await (await session(b, team)).order('remove');
    expect((await one.error()).code).toBe('subscription_not_found');
  });
}
