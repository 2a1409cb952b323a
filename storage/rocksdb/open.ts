import { setTimeout as sleep } from 'node:timers/promises';
import type RocksDB from 'rocksdb-native';
import type { Mode } from 'rocksdb-native';
import { messageOf } from '../../src/event/errors.js';
import { loadOptional } from '../../src/files/optional-package.js';
import type { Tables } from '../indexed/tables.js';
import { type Driver, type Pair, type Range, type View, WRITE_BUFFER_BYTES } from '../kv/driver.js';
import { KvTables } from '../kv/tables.js';
import { bytesAt, freeBytes } from '../room/disk.js';
import type { TablesOptions } from '../threaded/options.js';
import { LogSync } from './log-sync.js';

/** The binding reads a fixed number of pairs at a time, whatever their size. */
const LARGE_PAIRS_PER_READ = 16;
const MAX_PAIRS_PER_READ = 1024;
const SETTLE_MS = 20;

export function openTables(options: TablesOptions): Promise<Tables> {
  return KvTables.open(options, {
    open: () => openRocksDb(options),
    openToRead: () => openRocksDb(options, { readOnly: true }),
  });
}

export async function openRocksDb(
  { path, durability }: Pick<TablesOptions, 'path' | 'durability'>,
  mode: Mode = {},
): Promise<Driver> {
  const { default: Engine } = await loadOptional('rocksdb-native', import('rocksdb-native'));
  const db = new Engine(path, {
    writeBufferSize: WRITE_BUFFER_BYTES,
    maxBackgroundJobs: 2,
    maxOpenFiles: 1000,
    ...mode,
  });
  await db.ready();
  const log =
    durability === 'fsync' && !mode.readOnly ? new LogSync(path, (await db.currentWalFile()).number) : undefined;
  return {
    view: () => viewOf(db.snapshot()),
    async write(fill) {
      const batch = db.write();
      try {
        fill({ put: (key, value) => batch.tryPut(key, value), delete: (key) => batch.tryDelete(key) });
        await batch.flush();
      } catch (error) {
        throw new Error(messageOf((error as Error).cause ?? error));
      } finally {
        batch.destroy();
      }
      await log?.sync((await db.currentWalFile()).number);
    },
    async compact(first, last) {
      await db.flush();
      const isTight = freeBytes(path) < bytesAt(path) + 2 * WRITE_BUFFER_BYTES;
      if (isTight) await settle(db);
      await db.compactRange(first, last, {
        exclusive: isTight,
        bottommostLevelCompaction: Engine.constants.bottommostLevelCompaction.FORCE,
      });
    },
    async close() {
      await log?.close();
      await db.close();
    },
  };
}

/**
 * Once a write in the background has found the disk full, RocksDB declines any compaction whose input would not fit on
 * it twice, with an error that crashes the binding. It forgets that when it is opened anew, as it is after a failure.
 */
async function settle(db: RocksDB): Promise<void> {
  const count = async (name: string): Promise<number> => Number(await db.getProperty(`rocksdb.${name}`));
  for (let isBusy = true; isBusy; ) {
    isBusy = (await count('num-running-compactions')) > 0;
    if ((await count('background-errors')) > 0) throw new Error('RocksDB has no room to rewrite its files');
    if (isBusy) await sleep(SETTLE_MS);
  }
}

function viewOf(snapshot: RocksDB): View {
  return {
    async getMany(keys) {
      const batch = snapshot.read({ capacity: keys.length });
      try {
        const values = keys.map((key) => batch.get(key));
        const [, found] = await Promise.all([batch.flush(), Promise.all(values)]);
        return found.map((value) => value ?? undefined);
      } finally {
        batch.destroy();
      }
    },
    range: (range) => readRange(snapshot, range),
    close: () => snapshot.close(),
  };
}

function readRange(snapshot: RocksDB, { after, through, limit, maxBytes }: Range): Promise<Pair[]> {
  // One more than is wanted lets the binding see the end without another call.
  const capacity = maxBytes === undefined ? Math.min(limit + 1, MAX_PAIRS_PER_READ) : LARGE_PAIRS_PER_READ;
  const iterator = snapshot.iterator({ gt: after, lte: through, limit, capacity });
  const pairs: Pair[] = [];
  let bytes = 0;
  return new Promise((resolve, reject) => {
    iterator.on('error', reject).on('close', () => resolve(pairs));
    iterator.on('data', ({ key, value }) => {
      pairs.push([key, value]);
      bytes += value.length;
      if (bytes >= (maxBytes ?? Infinity)) iterator.destroy();
    });
  });
}
