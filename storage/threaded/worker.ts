import { workerData } from 'node:worker_threads';
import { messageOf } from '../../src/event/errors.js';
import { serveCalls } from '../../src/relay/threads/thread.js';
import { IndexedStore } from '../indexed/store.js';
import type { Tables } from '../indexed/tables.js';
import { storeCalls } from './calls.js';
import type { TablesOptions } from './options.js';

const options: TablesOptions = workerData;

try {
  const backend: { openTables(options: TablesOptions): Promise<Tables> } = await import(
    `../${options.backend}/open.js`
  );
  serveCalls(storeCalls(await IndexedStore.open(await backend.openTables(options))));
} catch (error) {
  // An engine's own error class loses its message on the way out of a thread.
  throw new Error(messageOf(error));
}
