import { workerData } from 'node:worker_threads';
import type { AppendResult, LogRequest, Position, QueryRequest } from '../../src/relay/store.js';
import { serveCalls } from '../../src/relay/thread.js';
import { appendEvents } from '../indexed/append.js';
import { logPage, queryPage } from '../indexed/read.js';
import { Terms } from '../indexed/terms.js';
import { packEvents, unpackEvents } from './batch.js';
import { type DatabaseOptions, openDatabase, readIdentity } from './database.js';
import { SqliteTables } from './tables.js';

function createApi(options: DatabaseOptions) {
  const db = openDatabase(options);
  const { id, salt } = readIdentity(db);
  const terms = new Terms(salt);
  const tables = new SqliteTables(db);
  const readState = db.prepare<[string], string>('SELECT value FROM state WHERE key = ?').pluck();
  const writeState = db.prepare<[string, string]>('INSERT OR REPLACE INTO state VALUES (?, ?)');
  const append = db.transaction((packed: Uint8Array) => appendEvents(tables, terms, unpackEvents(packed), tables.head));
  // In a transaction, so that a page is read from one snapshot.
  const query = db.transaction((request: QueryRequest) => queryPage(tables, terms, request));

  return {
    describe: (): { id: string; head: number } => ({ id, head: tables.head }),
    append: (packed: Uint8Array): AppendResult[] => append.immediate(packed),
    query(request: QueryRequest): { bytes: Uint8Array; next: Position | undefined } {
      const { events, next } = query(request);
      return { bytes: packEvents(events), next };
    },
    log(request: LogRequest): { bytes: Uint8Array; through: number } {
      const { events, through } = logPage(tables, request);
      return { bytes: packEvents(events), through };
    },
    readState: (key: string): string | undefined => readState.get(key),
    writeState: ([key, value]: [string, string]): void => void writeState.run(key, value),
    close: (): void => void db.close(),
  };
}

export type SqliteApi = ReturnType<typeof createApi>;

try {
  serveCalls(createApi(workerData));
} catch (error) {
  // SQLite's own error class loses its message on the way out of a thread.
  throw new Error((error as Error).message);
}
