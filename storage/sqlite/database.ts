import Database from 'better-sqlite3';
import type { Durability } from '../../src/relay/store.js';
import { type Identity, newIdentity } from '../indexed/identity.js';

export interface DatabaseOptions {
  readonly path: string;
  readonly durability: Durability;
  readonly role: 'writer' | 'reader';
}

/** "AETH", in the file's header. */
const APPLICATION_ID = 0x41455448;

/** Step n takes a database from format n to n + 1. The format is recorded in `user_version`. */
const MIGRATIONS: readonly ((db: Database.Database) => void)[] = [
  (db) => {
    db.exec(`
      CREATE TABLE identity (id TEXT NOT NULL, salt INTEGER NOT NULL);
      CREATE TABLE events (seq INTEGER PRIMARY KEY, record BLOB NOT NULL);
      CREATE TABLE entries (
        term INTEGER NOT NULL, time INTEGER NOT NULL, rank INTEGER NOT NULL, seq INTEGER NOT NULL,
        PRIMARY KEY (term, time, rank, seq)
      ) WITHOUT ROWID;
      CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
      PRAGMA application_id = ${APPLICATION_ID};
    `);
    db.prepare('INSERT INTO identity VALUES (:id, :salt)').run(newIdentity());
  },
];

export function openDatabase({ path, durability, role }: DatabaseOptions): Database.Database {
  const db = new Database(path);
  if (role === 'reader') {
    db.pragma('query_only = ON');
    return db;
  }
  const format = readFormat(db);
  db.pragma('journal_mode = WAL');
  db.pragma(`synchronous = ${durability === 'fsync' ? 'FULL' : 'NORMAL'}`);
  // On macOS a plain fsync leaves the data in the drive's cache.
  db.pragma(`fullfsync = ${durability === 'fsync' ? 'ON' : 'OFF'}`);
  db.pragma('cache_size = -65536');
  // Index pages are rewritten by most commits, and a rare checkpoint copies each of them only once.
  db.pragma('wal_autocheckpoint = 16384');
  if (format < MIGRATIONS.length) {
    db.transaction(() => {
      for (const migrate of MIGRATIONS.slice(format)) migrate(db);
      db.pragma(`user_version = ${MIGRATIONS.length}`);
    })();
  }
  return db;
}

export function readIdentity(db: Database.Database): Identity {
  return db.prepare('SELECT id, salt FROM identity').get() as Identity;
}

function readFormat(db: Database.Database): number {
  const empty = db.prepare('SELECT 1 FROM sqlite_schema').get() === undefined;
  if (!empty && db.pragma('application_id', { simple: true }) !== APPLICATION_ID) {
    throw new Error('it is not an Aether store');
  }
  const format = db.pragma('user_version', { simple: true }) as number;
  if (format > MIGRATIONS.length) {
    throw new Error(`its format is ${format}, and this release reads up to ${MIGRATIONS.length}: upgrade the relay`);
  }
  return format;
}
