import Database from 'better-sqlite3';
import type { Durability } from '../../src/relay/store.js';
import type { Identity } from '../indexed/identity.js';
import { migrate, readFormat } from './migrations.js';

/** Above the log's usual size, since a log that is written over is synced faster than one that grows. */
const MAX_IDLE_LOG_BYTES = 128 * 1024 * 1024;

export function openForReading(path: string): Database.Database {
  const db = new Database(path);
  db.pragma('query_only = ON');
  return db;
}

export function openForWriting(path: string, durability: Durability): Database.Database {
  const db = new Database(path);
  const format = readFormat(db);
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
  migrate(db, format);
  return db;
}

export function setDurability(db: Database.Database, durability: Durability): void {
  db.exec(`PRAGMA synchronous = ${durability === 'fsync' ? 'FULL' : 'NORMAL'}`);
}

export function readIdentity(db: Database.Database): Identity {
  return db.prepare('SELECT id, salt FROM meta').get() as Identity;
}
