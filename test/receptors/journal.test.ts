import { cpSync, existsSync, readdirSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Connection } from '../../src/client/connection.js';
import { tempFolder } from '../support/clean-up.js';
import { FIXTURES } from '../support/fixtures.js';
import { emitting, homeRelay, writeGraph } from './support.js';

/**
 * The graph of the runs in test/fixtures. Each was given the notes "done", "held", "released" and "far", and was stopped
 * with the third let out of quarantine and the answer to the fourth not yet delivered. Beside each journal is its relay's store.
 */
function fixtureGraph(farUrl: string) {
  const only = (when: string, action: string) => ({ rules: [{ name: action, when, action }] });
  return writeGraph(
    { a: `return ${emitting("text + '!'")}` },
    [
      { from: 'relay', to: 'a', membrane: 'in' },
      { from: 'a', to: 'far', membrane: 'out' },
    ],
    {
      relays: { far: { url: farUrl } },
      membranes: {
        in: only("carrier.payload.text in ['held', 'released']", 'quarantine'),
        out: only("carrier.payload.text == 'far!'", 'allow'),
      },
    },
  );
}

const formats = readdirSync(FIXTURES).filter((format) => existsSync(join(FIXTURES, format, 'receptors')));

test.each(formats)('a journal of %s replays, and its run goes on where it stopped', async (format) => {
  const [fixture, data] = [join(FIXTURES, format, 'receptors'), tempFolder()];
  cpSync(join(fixture, 'events.sqlite'), join(data, 'events.sqlite'));
  const [home, far] = [await homeRelay({ data, storage: 'sqlite' }), await homeRelay()];
  const graph = fixtureGraph(far.urls.ws);
  cpSync(join(fixture, 'journal.sqlite'), join(home.state, 'journal.sqlite'));
  expect(await home.cli('replay', graph)).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('the same, 0 different'),
  });
  expect(JSON.parse((await home.cli('held', graph)).stdout).checkpoint).toBe(2);

  await home.say('new');
  const subscribe = vi.spyOn(Connection.prototype, 'subscribe');
  onTestFinished(() => subscribe.mockRestore());
  const hops = await home.run(graph);
  expect(subscribe.mock.calls.map(([, options]) => options?.after)).not.toContain('0');
  expect(hops.map(({ checkpoint }) => checkpoint)).toEqual([7, 8, 9, 10]);
  expect([await home.said(), await far.said()]).toEqual([['done!', 'far!', 'new!', 'released!'], ['far!']]);
});

test('a journal that was cut to nothing is not taken for a new run', async () => {
  const { state, run } = await homeRelay();
  cpSync(join(FIXTURES, 'format-1', 'receptors'), state, { recursive: true });
  truncateSync(join(state, 'journal.sqlite'));
  await expect(run(fixtureGraph('ws://127.0.0.1:1'))).rejects.toThrow('journal.sqlite is empty');
});
