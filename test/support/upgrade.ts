// A format 1 store that is large enough for its upgrade to take several steps, and a process that dies in the middle.
import { spawnSync } from 'node:child_process';
import { expect } from 'vitest';
import { countAll } from '../../storage/contract/support.js';
import { openDiskStore } from '../../storage/index.js';
import type { TablesOptions } from '../../storage/threaded/options.js';
import { cleanUp } from './clean-up.js';
import { queryAll } from './records.js';
import { times, unsigned } from './unsigned.js';

type Backend = TablesOptions['backend'];

/** To follow a fixture's ten. */
export const MORE_EVENTS = times(1600, (i) =>
  Object.assign(unsigned({ by: i, kind: 42, tags: times(90, (tag) => ['t', `${i % 100} ${tag}`]) }), { seq: 11 + i }),
);

function inChild(script: string, options: object) {
  const imports = `const from = (path) => import(new URL(path, ${JSON.stringify(new URL('../../dist/storage/', import.meta.url))}));`;
  const words = ['--input-type=module', '-e', `${imports} const options = ${JSON.stringify(options)}; ${script}`];
  return spawnSync(process.execPath, words, { encoding: 'utf8' });
}

export async function expectUpgradeToSurviveKill(backend: Backend, path: string) {
  const options = { backend, path, durability: 'fsync', role: 'writer' };
  const killed = inChild(
    `const [{ IndexedStore }, { openTables }] = [await from('indexed/store.js'), await from(options.backend + '/open.js')];
    await IndexedStore.open(await openTables(options), (share) => share > 0 && share < 1 && process.kill(process.pid, 'SIGKILL'));`,
    options,
  );
  expect(killed.signal, killed.stderr).toBe('SIGKILL');
  const open = `await (await (await from('index.js')).openDiskStore(options.backend, options.path)).close();`;
  expect(inChild(open, options)).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("the store's index: 100%"),
  });
  expect(inChild(open, options)).toMatchObject({ status: 0, stderr: '' });

  const store = await openDiskStore(backend, path);
  cleanUp(() => store.close());
  expect([await countAll(store, [{ kinds: [42] }]), (await queryAll(store, { '#t': ['7 7', 'é'] })).length]).toEqual([
    1600, 18,
  ]);
  expect(await store.append(MORE_EVENTS)).toEqual(MORE_EVENTS.map(() => 'duplicate'));
}
