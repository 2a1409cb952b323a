import { messageOf } from '../../src/event/errors.js';
import { Database } from '../../src/files/sqlite/database.js';
import { isDamage } from '../../src/files/sqlite/faults.js';
import type { Durability } from '../../src/relay/store.js';
import type { Identity } from '../indexed/identity.js';
import { migrate, readFormat } from './migrations.js';
import { allowShrinking, checkpoint, checkpointPages } from './space.js';

/** Above the log's usual size, since a log that is written over is synced faster than one that grows. */
const MAX_IDLE_LOG_BYTES = 128 * 1024 * 1024;

/** A connection that is alone keeps the index of the log in its memory, and so needs no room on the disk. */
export function openDatabase(path: string, isAlone = false, isDefensive = true): Database {
  const db = new Database(path, { isDefensive });
  if (isAlone) db.pragma('locking_mode = EXCLUSIVE');
  db.pragma('cell_size_check = ON');
  return db;
}

export function openForReading(path: string): Database {
  const db = openDatabase(path);
  db.pragma('query_only = ON');
  db.pragma('cache_size = -16000');
  return db;
}

export function openForWriting(path: string, durability: Durability, isAlone: boolean): Database {
  const db = openDatabase(path, isAlone);
  const format = readFormat(db);
  // This takes effect only before the file's first page is written.
  if (db.pragma('page_count') === 0) db.pragma('auto_vacuum = INCREMENTAL');
  if (db.pragma<string>('journal_mode = WAL') !== 'wal') {
    throw new Error(`${path} is on a file system where SQLite cannot keep a write-ahead log`);
  }
  db.pragma(`journal_size_limit = ${MAX_IDLE_LOG_BYTES}`);
  setDurability(db, durability);
  // On macOS a plain fsync leaves the data in the drive's cache.
  db.pragma(`fullfsync = ${durability === 'fsync' ? 'ON' : 'OFF'}`);
  db.pragma('secure_delete = ON');
  db.pragma('cache_size = -32768');
  db.pragma(`wal_autocheckpoint = ${checkpointPages(db)}`);
  // A killed relay may have left a commit that is written but not synced, and a repeat of it is acknowledged at once.
  checkpoint(db);
  migrate(db, format);
  allowShrinking(db);
  return db;
}

/** What SQLite's own check of the file finds wrong. */
export function faultsOf(db: Database): string[] {
  try {
    return db
      .prepare<[], string>('PRAGMA quick_check')
      .pluck()
      .all()
      .filter((line) => line !== 'ok');
  } catch (error) {
    if (isDamage(error)) return [messageOf(error)];
    throw error;
  }
}

export function setDurability(db: Database, durability: Durability): void {
  db.exec(`PRAGMA synchronous = ${durability === 'fsync' ? 'FULL' : 'NORMAL'}`);
}

export function readIdentity(db: Database): Identity {
  return db.prepare('SELECT id, salt FROM meta').get() as Identity;
}
