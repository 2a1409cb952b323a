import { cpSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { describe, expect, test } from 'vitest';
import { openDiskStore } from '../../storage/index.js';
import { META_KEY } from '../../storage/kv/layout.js';
import { openLevelDb } from '../../storage/leveldb/open.js';
import { openRocksDb } from '../../storage/rocksdb/open.js';
import { DISK_BACKENDS, type DiskBackend } from '../../storage/threaded/options.js';
import { failToServe } from '../server/process.js';
import { tempFolder } from '../support/clean-up.js';
import { expectWhole, FIXTURES, writeFixture } from '../support/fixtures.js';

function copyOf(format: string, backend: DiskBackend) {
  const path = join(tempFolder(), `events.${backend}`);
  cpSync(join(FIXTURES, format, `events.${backend}`), path, { recursive: true });
  return path;
}

describe.each(DISK_BACKENDS)('%s', (backend) => {
  test.each(readdirSync(FIXTURES))('a store of %s opens whole', (format) =>
    expectWhole(backend, copyOf(format, backend)),
  );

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
