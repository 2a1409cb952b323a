import { messageOf } from '../../src/event/errors.js';
import { loadOptional } from '../../src/files/optional-package.js';
import type { Tables } from '../indexed/tables.js';
import { type Driver, type Pair, type View, WRITE_BUFFER_BYTES } from '../kv/driver.js';
import { KvTables } from '../kv/tables.js';
import type { TablesOptions } from '../threaded/options.js';
import { findDamage, openFiles } from './files/reader.js';

const CACHE_BYTES = 32 * 1024 * 1024;
const MAX_PAIRS_PER_READ = 1024;
const READ_BYTES = 256 * 1024;

export function openTables(options: TablesOptions): Promise<Tables> {
  return KvTables.open(options, {
    open: () => openLevelDb(options),
    openToRead: () => openFiles(options.path),
    findDamage: (isRunning, rest) => findDamage(options.path, isRunning, rest),
  });
}

export async function openLevelDb({ path, durability }: Pick<TablesOptions, 'path' | 'durability'>): Promise<Driver> {
  const { ClassicLevel } = await loadOptional('classic-level', import('classic-level'));
  const encodings = { keyEncoding: 'view', valueEncoding: 'view' };
  const db = new ClassicLevel<Uint8Array, Uint8Array>(path, {
    ...encodings,
    writeBufferSize: WRITE_BUFFER_BYTES,
    cacheSize: CACHE_BYTES,
    maxFileSize: WRITE_BUFFER_BYTES / 2,
  });
  await db.open().catch((error: Error) => {
    throw new Error(messageOf(error.cause ?? error));
  });

  const view = (): View => {
    const snapshot = db.snapshot();
    return {
      getMany: (keys) => db.getMany(keys, { snapshot }),
      async range({ after, through, limit, maxBytes }) {
        const iterator = db.iterator({
          gt: after,
          lte: through,
          limit,
          snapshot,
          highWaterMarkBytes: maxBytes ?? READ_BYTES,
        });
        const read = (): Promise<Pair[]> => iterator.nextv(Math.min(limit, MAX_PAIRS_PER_READ));
        return (maxBytes === undefined ? iterator.all() : read()).finally(() => iterator.close());
      },
      close: () => snapshot.close(),
    };
  };

  return {
    view,
    write(fill) {
      const batch = db.batch();
      fill({ put: (key, value) => batch.put(key, value), delete: (key) => batch.del(key) });
      return batch.write({ sync: durability === 'fsync' });
    },
    async compact(first, last) {
      await db.compactRange(first, last);
      // LevelDB leaves the range's deepest file as it is, unless one above overlaps it: these two deletions make one.
      await db.batch([first, last].map((key) => ({ type: 'del', key: Uint8Array.of(...key, 0) })));
      await db.compactRange(first, Uint8Array.of(...last, 0));
    },
    close: () => db.close(),
  };
}
