import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { issue, Key } from '../../src/client/index.js';
import { aether } from '../server/process.js';
import { until } from '../support/doors.js';
import { startRelay, tempFolder } from '../support/relay.js';
import { boss, expectGroup, publishJobs, team, worker } from './support.js';

function fileOf(text: string) {
  const path = join(tempFolder(), 'file');
  writeFileSync(path, text);
  return path;
}

const linesOf = ({ stdout }) =>
  stdout
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));

test('groups are looked after by their owner over the network, and by the operator with the relay running or not', async () => {
  const relay = await startRelay({ storage: 'sqlite' });
  const [asOwner, asOperator] = [
    ['--key', fileOf(team.exportSecret()), '--url', relay.urls.tcp],
    ['--data', relay.data],
  ];
  const one = await worker(relay, { maxPending: 3 });
  await worker(relay, { maxPending: 1 }, { key: boss });
  const events = await publishJobs(relay, 5);
  await until(() => one.events().length === 3);
  await one.ask({ type: 'unsubscribe', subId: 's', drain: true });
  for (const message of one.events()) one.settle(message, 'dead');
  await expectGroup(relay, { dead: 3 });
  const groups = (...words) => aether(['groups', ...words.flat()]);
  expect(linesOf(await groups(asOwner))).toEqual([
    {
      owner: team.pubkey,
      name: 'jobs',
      members: 1,
      backlog: 2,
      backlog_is_partial: false,
      held: 0,
      waiting: 0,
      dead: 3,
    },
  ]);
  expect((await groups('revive', 'jobs', events[0].id, asOwner)).stderr).toBe('revived 1; 2 are dead\n');
  expect((await groups('dead', 'jobs', asOperator)).stderr).toMatch('2 keys have a group "jobs": name its owner');
  expect(
    linesOf(await groups('dead', 'jobs', '--owner', team.pubkey, asOperator)).map(({ content }) => content),
  ).toEqual(['1', '2']);
  await relay.close();
  await groups('remove', 'jobs', '--owner', boss.pubkey, asOperator);
  expect((await groups('discard', 'jobs', asOperator)).stderr).toBe('discarded 2; 0 are dead\n');
  expect(linesOf(await groups('list', asOperator))).toMatchObject([{ members: 0, backlog: 2, waiting: 1, dead: 0 }]);
});

test('subscribe joins a group, and in a durable one goes on where the last run stopped', async () => {
  const [relay, key] = [await startRelay(), Key.generate()];
  const chain = fileOf(JSON.stringify(issue(team, { subject: key.pubkey, capability: 'group' })));
  const words = ['subscribe', '--url', relay.urls.tcp, '--tag', 't=jobs', '--group'];
  const signedIn = ['--key', fileOf(key.exportSecret()), '--chain', chain];
  const contents = async (...more) =>
    linesOf(await aether([...words, ...more, ...signedIn])).map(({ content }) => content);
  const live = contents('live', '--count', '1');
  await until(() => relay.relay.gauges().groups.members === 1);
  await publishJobs(relay, 4);
  expect(await live).toEqual(['0']);
  expect(await contents('jobs', '--durable', '--after', '0', '--count', '2')).toEqual(['0', '1']);
  expect(await contents('jobs', '--durable', '--count', '1')).toEqual(['2']);
  await expectGroup(relay, { backlog: 1, held: 0, waiting: 0 });
  expect((await aether([...words, 'jobs'])).stderr).toMatch('--group needs --key');
});
