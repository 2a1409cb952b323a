import { workerData } from 'node:worker_threads';
import { messageOf } from '../../src/event/errors.js';
import { serveCalls } from '../../src/relay/threads/thread.js';
import { progressOf } from '../indexed/format.js';
import { IndexedStore } from '../indexed/store.js';
import type { Tables } from '../indexed/tables.js';
import { bytesBesideReserve } from '../room/keeper.js';
import { storeCalls } from './calls.js';
import type { TablesOptions } from './options.js';

const options: TablesOptions = workerData;

try {
  const backend: { openTables(options: TablesOptions): Promise<Tables> } = await import(
    `../${options.backend}/open.js`
  );
  const tables = await backend.openTables(options);
  const { backend: name, path } = options;
  const spareBytes = name === 'postgres' ? undefined : (): number => bytesBesideReserve(name, path);
  const store =
    options.role === 'reader'
      ? new IndexedStore(tables, 0)
      : await IndexedStore.open(tables, progressOf("building the store's index"), spareBytes);
  serveCalls(storeCalls(store));
} catch (error) {
  // An engine's own error class loses its message on the way out of a thread.
  throw new Error(messageOf(error));
}
