import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import {
  consume,
  deadJobs,
  discardJobs,
  listGroups,
  PermanentError,
  removeGroup,
  reviveJobs,
} from '../../src/client/index.js';
import { until } from '../support/doors.js';
import { pathTo, poolOf, restart } from '../support/pool.js';
import { startRelay } from '../support/relay.js';
import { connectionTo, expectGroup, JOBS, job, publishJobs, team } from './support.js';

const poolAt = (...relays) =>
  poolOf(
    relays.map(({ urls }) => urls.tcp),
    { key: team },
  );

test('a job is settled on return and retried on a throw, and its owner can put a dead one back', async () => {
  const [relay, runs, onFailure, onError] = [await startRelay(), [] as string[], vi.fn(), vi.fn()];
  const handler = ({ text }, { attempt }) => {
    runs.push(`${text}@${attempt}`);
    if (text === '1' && runs.length < 6) throw new Error('not yet');
    if (text === '2') throw new PermanentError('never');
  };
  await consume(poolAt(relay), 'jobs', JOBS, handler, { maxAttempts: 3, backoff: { firstMs: 2 }, onFailure, onError });
  const events = await publishJobs(relay, 3);
  await expectGroup(relay, { dead: 2, held: 0 });
  expect([runs.toSorted(), onFailure.mock.calls.length]).toEqual([['0@1', '1@1', '1@2', '1@3', '2@1'], 4]);
  const [owner, dead] = [await connectionTo(relay, team), []];
  for await (const { text } of deadJobs(owner, 'jobs')) dead.push(text);
  expect([dead, await reviveJobs(owner, 'jobs', [events[1]]), await discardJobs(owner, 'jobs')]).toEqual([
    ['1', '2'],
    1,
    1,
  ]);
  await expectGroup(relay, { dead: 0, held: 0, waiting: 0 });
  await expect(consume(poolAt(relay), 'jobs', { kinds: [1] }, handler)).rejects.toThrow('the filters differ');
  await expect(consume(poolOf([relay.urls.tcp]), 'jobs', JOBS, handler)).rejects.toThrow('must sign in');
  await removeGroup(owner, 'jobs');
  await until(() => onError.mock.calls.length > 0);
  expect([onError.mock.calls[0][0].code, await listGroups(owner)]).toEqual(['subscription_not_found', []]);
});

test('as many run as the concurrency, a long job stays with its worker, and a drain finishes them and takes no more', async () => {
  const [relay, finishers] = [await startRelay(), []];
  await publishJobs(relay, 10);
  const pool = poolAt(relay);
  await consume(pool, 'jobs', JOBS, () => new Promise((finish) => finishers.push(finish)), {
    concurrency: 3,
    ackWaitMs: 1500,
    after: '0',
  });
  await until(() => finishers.length === 3);
  await sleep(2000);
  const draining = pool.drain();
  for (const finish of finishers) finish();
  await draining;
  await expectGroup(relay, { members: 0, backlog: 7, held: 0, waiting: 0 });
  expect([finishers.length, relay.relay.stats.jobs.retried]).toEqual([3, 0]);
});

test('a lost connection fires the signal and the job comes again, also across a restart', async () => {
  const [relay, runs] = [await startRelay({ storage: 'sqlite' }), [] as number[]];
  const path = await pathTo(relay);
  await consume(poolOf([path.url], { key: team }), 'jobs', JOBS, async (_job, { attempt, signal }) => {
    if (runs.push(attempt) < 3) await once(signal, 'abort');
  });
  await publishJobs(relay, 1);
  await until(() => runs.length === 1);
  path.cut();
  await until(() => runs.length === 2);
  await relay.close();
  await expectGroup(await restart(relay, { storage: 'sqlite' }), { members: 1, held: 0, waiting: 0 });
  expect(runs).toEqual([1, 2, 3]);
});

test('a worker runs once a job that two relays hand it, and settles it at both', async () => {
  const [relays, runs] = [[await startRelay(), await startRelay()], [] as string[]];
  const pool = poolOf(
    relays.map(({ urls }) => urls.tcp),
    { key: team, quorum: 2 },
  );
  await consume(pool, 'jobs', JOBS, ({ text }) => runs.push(text), { concurrency: 4 });
  const texts = Array.from({ length: 30 }, (_, i) => String(i));
  await Promise.all(texts.map((text) => pool.publish(job(text))));
  for (const relay of relays) await expectGroup(relay, { backlog: 0, held: 0, waiting: 0 });
  expect(runs.sort()).toEqual(texts.sort());
});
