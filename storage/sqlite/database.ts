import Database from 'better-sqlite3';
import type { Durability } from '../../src/relay/store.js';
import { migrationsFrom, notAStore } from '../indexed/format.js';
import { type Identity, newIdentity } from '../indexed/identity.js';

/** "AETH", in the file's header. */
const APPLICATION_ID = 0x41455448;
/** Above the log's usual size, since a log that is written over is synced faster than one that grows. */
const MAX_IDLE_LOG_BYTES = 128 * 1024 * 1024;

/** The format is recorded in `user_version`. */
const MIGRATIONS: readonly ((db: Database.Database) => void)[] = [
  (db) => {
    db.exec(`
      CREATE TABLE meta (id TEXT NOT NULL, salt INTEGER NOT NULL, head INTEGER NOT NULL, folded INTEGER NOT NULL);
      CREATE TABLE events (seq INTEGER PRIMARY KEY, record BLOB NOT NULL);
      CREATE TABLE keys (key BLOB PRIMARY KEY) WITHOUT ROWID;
      CREATE TABLE pending (id INTEGER PRIMARY KEY, removed TEXT NOT NULL, keys BLOB NOT NULL);
      CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
      PRAGMA application_id = ${APPLICATION_ID};
    `);
    db.prepare('INSERT INTO meta VALUES (:id, :salt, 0, 0)').run(newIdentity());
  },
];

export function openForReading(path: string): Database.Database {
  const db = new Database(path);
  db.pragma('query_only = ON');
  return db;
}

export function openForWriting(path: string, durability: Durability): Database.Database {
  const db = new Database(path);
  const migrations = migrationsFrom(readFormat(db), MIGRATIONS);
  if (db.pragma('journal_mode = WAL', { simple: true }) !== 'wal') {
    throw new Error(`${path} is on a file system where SQLite cannot keep a write-ahead log`);
  }
  db.pragma(`journal_size_limit = ${MAX_IDLE_LOG_BYTES}`);
  setDurability(db, durability);
  // On macOS a plain fsync leaves the data in the drive's cache.
  db.pragma(`fullfsync = ${durability === 'fsync' ? 'ON' : 'OFF'}`);
  db.pragma('secure_delete = ON');
  db.pragma('cache_size = -32768');
  // Every publisher waits while this many pages are copied into the database.
  db.pragma('wal_autocheckpoint = 2048');
  // A killed relay may have left a commit that is written but not synced, and a repeat of it is acknowledged at once.
  db.pragma('wal_checkpoint(PASSIVE)');
  if (migrations.length > 0) {
    db.transaction(() => {
      for (const migrate of migrations) migrate(db);
      db.pragma(`user_version = ${MIGRATIONS.length}`);
    })();
  }
  return db;
}

export function setDurability(db: Database.Database, durability: Durability): void {
  db.exec(`PRAGMA synchronous = ${durability === 'fsync' ? 'FULL' : 'NORMAL'}`);
}

export function readIdentity(db: Database.Database): Identity {
  return db.prepare('SELECT id, salt FROM meta').get() as Identity;
}

/** A table `at` whose column `i` steps through the blob `:items`, so that one call into SQLite handles them all. */
export function stepsThrough(itemBytes: number): string {
  return `WITH RECURSIVE at(i) AS (
    VALUES (1) UNION ALL SELECT i + ${itemBytes} FROM at WHERE i + ${itemBytes} <= length(:items))`;
}

function readFormat(db: Database.Database): number {
  const empty = db.prepare('SELECT 1 FROM sqlite_schema').get() === undefined;
  if (!empty && db.pragma('application_id', { simple: true }) !== APPLICATION_ID) throw notAStore();
  return db.pragma('user_version', { simple: true }) as number;
}
