import fs, { cpSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { Database } from '../../src/files/sqlite/database.js';
import { openDiskStore } from '../../storage/index.js';
import { eventKey, HEAD_KEY, META_KEY, OLD_INDEX_RANGE } from '../../storage/kv/layout.js';
import { prepareStore } from '../../storage/kv/meta.js';
import { openLevelDb } from '../../storage/leveldb/open.js';
import { openRocksDb } from '../../storage/rocksdb/open.js';
import { openTables as openSqlite } from '../../storage/sqlite/open.js';
import { DISK_BACKENDS, type DiskBackend } from '../../storage/threaded/options.js';
import { failToServe } from '../server/process.js';
import { cleanUp, tempFolder } from '../support/clean-up.js';
import { expectWhole, FIXTURES, writeFixture } from '../support/fixtures.js';
import { expectUpgradeToSurviveKill, MORE_EVENTS } from '../support/upgrade.js';

const DRIVERS = { leveldb: openLevelDb, rocksdb: openRocksDb };

function copyOf(format: string, backend: DiskBackend) {
  const path = join(tempFolder(), `events.${backend}`);
  cpSync(join(FIXTURES, format, `events.${backend}`), path, { recursive: true });
  return path;
}

async function addMoreEvents(backend: DiskBackend, path: string) {
  if (backend === 'sqlite') {
    const db = new Database(path);
    const insert = db.prepare('INSERT INTO events VALUES (?, ?)');
    db.atomically(() => MORE_EVENTS.map(({ seq, bytes }) => insert.run(seq, bytes)));
    db.close();
    return;
  }
  const driver = await DRIVERS[backend]({ path, durability: 'os' });
  await driver.write((batch) => {
    for (const { seq, bytes } of MORE_EVENTS) batch.put(eventKey(seq), bytes);
    batch.put(HEAD_KEY, Buffer.from(String(MORE_EVENTS.at(-1)?.seq)));
  });
  await driver.close();
}

describe.each(DISK_BACKENDS)('%s', (backend) => {
  test.each(readdirSync(FIXTURES))('a store of %s opens whole', (format) =>
    expectWhole(backend, copyOf(format, backend)),
  );

  test('an upgrade shows its progress, and goes on after it is killed half way', async () => {
    const path = copyOf('format-1', backend);
    await addMoreEvents(backend, path);
    await expectUpgradeToSurviveKill(backend, path);
  });

  test('an upgrade that would not fit is refused before it changes anything', async () => {
    const path = copyOf('format-1', backend);
    const driver = backend === 'sqlite' ? undefined : await DRIVERS[backend]({ path, durability: 'os' });
    const statfs = vi.spyOn(fs, 'statfsSync').mockReturnValue({ bavail: 256, bsize: 4096 } as never);
    const restore = () => [statfs.mockRestore(), syncBuiltinESMExports()];
    cleanUp(restore);
    syncBuiltinESMExports();
    // A store that had been changed would get past the check the second time.
    for (let i = 0; i < 2; i++) {
      const opening = driver
        ? prepareStore(driver, backend, path)
        : openSqlite({ backend, path, durability: 'os', role: 'writer' });
      await expect(opening).rejects.toThrow('upgrading it needs 33 MB of free space, and its disk has 1 MB');
    }
    restore();
    await driver?.close();
    await expectWhole(backend, path);
  });

  test('a store written today opens whole', async () => {
    const path = join(tempFolder(), 'store');
    await writeFixture(await openDiskStore(backend, path));
    await expectWhole(backend, path);
  });

  test("another backend's folder is refused, and left as it was", () => {
    const data = join(copyOf('format-1', backend), '..');
    const other = backend === 'sqlite' ? 'leveldb' : 'sqlite';
    expect(failToServe('--data', data, '--storage', other)).toEqual({
      status: 1,
      stderr: `aether: ${data} holds a ${backend} store, not a ${other} one: use --storage ${backend}, or another --data\n`,
    });
    expect(readdirSync(data).filter((name) => name.startsWith('events'))).toEqual([`events.${backend}`]);
  });
});

test.each(['leveldb', 'rocksdb'] as const)(
  "%s deletes format 1's index, also if it was stopped before",
  async (backend) => {
    const path = copyOf('format-1', backend);
    const driver = await DRIVERS[backend]({ path, durability: 'os' });
    cleanUp(() => driver.close());
    const oldKeys = async () => {
      const view = driver.view();
      return (await view.range({ ...OLD_INDEX_RANGE, limit: 999 }).finally(() => view.close())).length;
    };
    const write = vi.fn().mockImplementationOnce(driver.write).mockRejectedValue(new Error('stopped'));
    await expect(prepareStore({ ...driver, write }, backend, path)).rejects.toThrow('stopped');
    expect(await oldKeys()).toBeGreaterThan(0);
    await prepareStore(driver, backend, path);
    expect(await oldKeys()).toBe(0);
  },
);

test('SQLite refuses a newer format, another database and a file that is no database', async () => {
  const [newer, foreign, junk] = [copyOf('format-1', 'sqlite'), join(tempFolder(), 'a'), join(tempFolder(), 'b')];
  new Database(newer).exec('PRAGMA user_version = 99').close();
  new Database(foreign).exec('CREATE TABLE other (x)').close();
  writeFileSync(junk, 'x'.repeat(5000));
  await expect(openDiskStore('sqlite', newer)).rejects.toThrow('its format is 99, and this release reads up to 2');
  await expect(openDiskStore('sqlite', foreign)).rejects.toThrow('not an Aether store');
  await expect(openDiskStore('sqlite', junk)).rejects.toThrow('file is not a database');
});

test.each([
  ['leveldb', openLevelDb],
  ['rocksdb', openRocksDb],
] as const)("%s refuses a newer format, another engine's store and another database", async (backend, openDriver) => {
  for (const [key, meta, message] of [
    [META_KEY, { backend, format: 99 }, 'its format is 99, and this release reads up to 2'],
    [META_KEY, { backend: 'other', format: 1 }, `it was written by other, not ${backend}`],
    [Buffer.from('key'), {}, 'not an Aether store'],
  ] as const) {
    const path = join(tempFolder(), 'store');
    const driver = await openDriver({ path, durability: 'os' });
    await driver.write((batch) => batch.put(key, Buffer.from(JSON.stringify(meta))));
    await driver.close();
    await expect(openDiskStore(backend, path)).rejects.toThrow(message);
  }
});

test.each(['leveldb', 'rocksdb'] as const)(
  'a partial copy of a %s store is refused, and left as it was',
  async (backend) => {
    const path = copyOf('format-1', backend);
    rmSync(join(path, 'CURRENT'));
    const before = readdirSync(path);
    await expect(openDiskStore(backend, path)).rejects.toThrow('it has data but no CURRENT file');
    expect(readdirSync(path)).toEqual(before);
  },
);
