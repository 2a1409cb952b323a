import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { checkIndex } from '../../src/data/check.js';
import { loadOptional } from '../../src/files/optional-package.js';
import { Relay } from '../../src/relay/relay.js';
import { IndexedStore } from '../../storage/indexed/store.js';
import type { Driver } from '../../storage/kv/driver.js';
import { eventKey } from '../../storage/kv/layout.js';
import { KvTables } from '../../storage/kv/tables.js';
import { openLevelDb } from '../../storage/leveldb/open.js';
import { openRocksDb } from '../../storage/rocksdb/open.js';
import { connect } from '../relay/harness.js';
import { cleanUp, tempFolder } from '../support/clean-up.js';
import { author, idsOf, queryAll } from '../support/records.js';

describe.each([
  ['leveldb', openLevelDb],
  ['rocksdb', openRocksDb],
] as const)('%s', (backend, openDriver) => {
  async function open() {
    const options = { backend, path: join(tempFolder(), 'store'), durability: 'fsync', role: 'writer' } as const;
    const seen = { writes: 0, failAfterWrite: false, driver: undefined as unknown as Driver };
    const watched = async (): Promise<Driver> => {
      const driver = await openDriver(options);
      seen.driver = driver;
      const write: Driver['write'] = async (fill) => {
        seen.writes++;
        await driver.write(fill);
        if (seen.failAfterWrite) throw new Error('the sync failed');
      };
      return { ...driver, write };
    };
    const store = await IndexedStore.open(await KvTables.open(options, { open: watched, openToRead: watched }));
    cleanUp(() => store.close());
    const pairs = async () => {
      const view = seen.driver.view();
      return view
        .range({ after: Uint8Array.of(0), through: Uint8Array.of(255), limit: 1000 })
        .finally(() => view.close());
    };
    return { store, seen, pairs };
  }

  test('a replacement is one batch, and leaves nothing of the old version', async () => {
    const { store, seen, pairs } = await open();
    const version = (n: number) => author('ada').sign({ kind: 10_001, createdAt: BigInt(n), tags: [['t', `v${n}`]] });
    await store.append([version(1)]);
    const writesBefore = seen.writes;
    await store.append([version(2)]);
    const records = (await pairs()).map(([key]) => Buffer.from(key)).filter(([first]) => first === eventKey(0)[0]);
    expect([records, seen.writes]).toEqual([[eventKey(2)], writesBefore + 1]);
    expect(await checkIndex(store, false)).toEqual({ missing: 0, stray: 0 });
  });

  test('an index that has lost and gained keys is found out and rebuilt', async () => {
    const { store, seen } = await open();
    const events = [1, 2, 3].map(() => author('ada').sign());
    await store.append(events);
    await seen.driver.write((batch) => {
      batch.delete(eventKey(1));
      batch.put(eventKey(2), events[0].bytes);
    });
    await store.writeState('so that reads', 'see the damage');
    expect(await checkIndex(store, true)).toEqual({ missing: 5, stray: 10 });
    expect(await checkIndex(store, false)).toEqual({ missing: 0, stray: 0 });
    expect(idsOf(await queryAll(store, { ids: idsOf(events) })).sort()).toEqual(idsOf([events[0], events[2]]).sort());
  });

  test('a write that fails and yet takes effect is not acknowledged, and reaches subscribers once it is safe', async () => {
    const { store, seen } = await open();
    const relay = await Relay.start({ store, verifyWorkers: 1, report() {} });
    cleanUp(() => relay.close());
    const [client, first, second] = [connect(relay), author('ada').sign(), author('ada').sign()];
    await client.publish(author('ada').sign({ kind: 2 }));
    const { events, caughtUp } = client.subscribe([{ kinds: [1] }]);
    await caughtUp;
    seen.failAfterWrite = true;
    expect(await client.publish(first)).toBe('internal');
    expect(await queryAll(store, { kinds: [1] }, { upTo: 9 })).toEqual([]);
    seen.failAfterWrite = false;
    while ((await client.publish(second)) !== 'stored') await sleep(50);
    expect(await client.publish(first)).toBe('duplicate');
    expect(idsOf(events)).toEqual(idsOf([first, second]));
  });
});

test('a missing package is named, with how to install it', async () => {
  const absent = Object.assign(new Error('Cannot find package'), { code: 'ERR_MODULE_NOT_FOUND' });
  await expect(loadOptional('classic-level', Promise.reject(absent))).rejects.toThrow(
    'this storage needs the package classic-level, which is not installed: run "npm install classic-level"',
  );
});
