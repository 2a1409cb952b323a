import { availableParallelism } from 'node:os';
import { messageOf } from '../../src/event/errors.js';
import type { Durability } from '../../src/relay/store.js';
import { Thread } from '../../src/relay/threads/thread.js';
import type { ManagedStore } from '../indexed/managed.js';
import { hasNoRoomToShare } from '../sqlite/space.js';
import type { StoreCalls } from './calls.js';
import { placeOf, type TablesOptions } from './options.js';
import { Readers } from './readers.js';
import { RemoteStore } from './remote-store.js';

const READING_THREADS = Math.min(Math.max(2, availableParallelism()), 4);
/** The pages that a reader has sent are freed only when its young generation fills, so a large one holds tens of megabytes. */
const READER_HEAP = { maxYoungGenerationSizeMb: 6 };
/** The embedded engines share libuv's four threads, of which a commit needs one. */
const READS_AT_ONCE = { sqlite: 1, rocksdb: 3, leveldb: 3, postgres: 8 } as const;

/** Opens a store on a thread of its own, making it if `path` does not exist. For PostgreSQL, that is a database's URL. */
export async function openDiskStore(
  backend: TablesOptions['backend'],
  path: string,
  durability: Durability = 'fsync',
): Promise<ManagedStore> {
  // Node unloads an addon with the last thread that loaded it, and LevelDB's own thread may then still be in its code.
  // If the package is missing, the store's thread says so.
  if (backend === 'leveldb') await import('classic-level').catch(() => {});
  const start = (role: TablesOptions['role']): Thread<StoreCalls> =>
    new Thread(
      new URL('./worker.js', import.meta.url),
      { backend, path, durability, role } satisfies TablesOptions,
      role === 'reader' ? READER_HEAP : undefined,
    );
  const stop = (thread: Thread<StoreCalls>): Promise<void> =>
    thread.call('close', undefined).finally(() => thread.close());
  const isAlone = backend === 'sqlite' && hasNoRoomToShare(path);
  const writer = start(isAlone ? 'alone' : 'writer');
  // SQLite's calls block their thread, so reads get others and never wait for a sync. The other engines' calls do not.
  const threads =
    backend === 'sqlite' && !isAlone ? Array.from({ length: READING_THREADS }, () => start('reader')) : [];
  const reader = new Readers(threads.length > 0 ? threads : Array(READS_AT_ONCE[backend]).fill(writer));
  const faults = (): Promise<string[]> => {
    if (threads.length === 0) return writer.call('faults', undefined);
    const checker = start('reader');
    return checker.call('faults', undefined).finally(() => stop(checker));
  };
  // The writer goes last, because SQLite's last connection folds the write-ahead log into the database.
  const stopAll = async (): Promise<void> => {
    const started = await reader.finish();
    await Promise.allSettled(threads.map((thread) => (started.includes(thread) ? stop(thread) : thread.close())));
    await stop(writer);
  };
  let closing: Promise<void> | undefined;
  try {
    return await RemoteStore.open({
      writer,
      reader,
      faults,
      isShared: backend === 'postgres',
      close: () => (closing ??= stopAll()),
    });
  } catch (error) {
    await Promise.all([writer, ...threads].map((thread) => thread.close()));
    throw new Error(`cannot open ${placeOf(backend, path)}: ${messageOf(error)}`);
  }
}
