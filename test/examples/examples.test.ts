import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { startRelay, tempFolder } from '../support/relay.js';

async function run(...words: string[]) {
  const { stdout, stderr } = await promisify(execFile)(process.execPath, words, { timeout: 50_000 });
  expect(stderr).toBe('');
  return stdout.trim().split('\n');
}

/** The page's programs, as they stand, but for the address of the relay. */
function programsOf(page: string, { quic = '', http = '' } = {}) {
  const blocks = [...readFileSync(page, 'utf8').matchAll(/^```js\n(import .*?)^```/gms)];
  return blocks.map(([, code]) => [
    '--input-type=module',
    '-e',
    code.replaceAll('quic://127.0.0.1:4433', quic).replaceAll('http://127.0.0.1:7447', http),
  ]);
}

test('the swarm stops', async () => {
  const stops = ['ant', 'bee', 'wasp'].map((name) => `${name} stops: storm coming`);
  expect((await run('dist/examples/swarm.js')).sort()).toEqual([
    '3 drones are alive, though a relay is down',
    ...stops,
  ]);
});

test('shared state adds up', async () => {
  expect(await run('dist/examples/shared-state.js')).toEqual(['done: 3; plan: north first; tasks: charge']);
});

test('delegation grants what it should and no more', async () => {
  expect(await run('dist/examples/delegation.js')).toEqual([
    'found: Keeps your files',
    'secrets: refused, as "storage:write:logs" does not cover "storage:write:secrets"',
    'logs: written',
    'logs: refused, as a token has had its 1 uses',
  ]);
});

test('an agent on QUIC does a job for a REST client', async () => {
  expect(await run('dist/examples/task.js')).toEqual([
    'pending',
    'verified with the output 6',
    'paid with the output 6',
    'the requester has -20',
    'the provider has 18',
  ]);
  const [program] = programsOf('docs/anp2-tasks.md', (await startRelay()).urls);
  expect(await run(...program)).toEqual(['3 passed']);
});

test('the team answers every question, though a worker is killed', async () => {
  const answers = ['ants', 'bees', 'crows', 'eels', 'foxes', 'owls'].map(
    (name) => `${name} are cleverer than they look`,
  );
  const expected = [
    '3 workers are here',
    '2 workers are here',
    'crows is asked again: its worker has gone',
    ...answers,
  ];
  expect((await run('dist/examples/team.js')).sort()).toEqual(expected.sort());
});

test('the newsroom sends a reviewed, redacted citation on, and replays to the same hashes', async () => {
  const lines = await run('dist/examples/newsroom.js');
  expect([lines[0], lines.at(-1)]).toEqual([
    'before the review, the partner has []',
    'replay: 5 hops the same, 0 different, 0 kept as recorded',
  ]);
  expect(Object.keys(JSON.parse(lines[1].replace('after it, ', ''))[0])).toEqual(['checked_at', 'claim', 'source']);
  expect(
    lines
      .join('\n')
      .match(/(?<=: )(emitted|denied|sent|failed)/g)
      ?.sort(),
  ).toEqual(['denied', 'emitted', 'emitted', 'failed', 'sent']);
});

test("the manual's programs run to their end", async () => {
  const [program] = programsOf('docs/sdk.md', (await startRelay()).urls);
  expect(await run(...program)).toEqual([expect.stringMatching(/^[0-9a-f]{64} hello$/)]);
  const [connecting] = programsOf('docs/connecting.md', (await startRelay()).urls);
  expect(await run(...connecting)).toEqual(['hello']);
  const [requesting] = programsOf('docs/requests.md', (await startRelay()).urls);
  expect(await run(...requesting)).toEqual(['HELLO']);
  const [carrying] = programsOf('docs/carriers.md', (await startRelay({ carriers: true })).urls);
  expect(await run(...carrying)).toEqual(['hello']);
  const [embedding] = programsOf('docs/embedding.md');
  expect(await run(...embedding.map((word) => word.replace('./relay-data', tempFolder())))).toEqual([
    expect.stringMatching(/^ws:\S+ [0-9a-f]{64}$/),
  ]);
});
