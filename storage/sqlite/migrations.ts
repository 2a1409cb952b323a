import { dirname } from 'node:path';
import type { Database } from '../../src/files/sqlite/database.js';
import { checkRoomToUpgrade, migrationsFrom, notAStore } from '../indexed/format.js';
import { newIdentity } from '../indexed/identity.js';

/** "AETH", in the file's header. */
const APPLICATION_ID = 0x41455448;

/** The format is recorded in `user_version`. */
const MIGRATIONS: readonly ((db: Database) => void)[] = [
  (db) => {
    db.exec(`
      CREATE TABLE meta (id TEXT NOT NULL, salt INTEGER NOT NULL, head INTEGER NOT NULL, folded INTEGER NOT NULL);
      CREATE TABLE events (seq INTEGER PRIMARY KEY, record BLOB NOT NULL);
      CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
      PRAGMA application_id = ${APPLICATION_ID};
    `);
    db.prepare('INSERT INTO meta VALUES (:id, :salt, 0, 0)').run(newIdentity());
  },
  // The engine finds no index, and builds one in the pages that the old one leaves.
  (db) => {
    db.exec(`
      DROP TABLE IF EXISTS keys;
      DROP TABLE IF EXISTS pending;
      ALTER TABLE meta DROP COLUMN folded;
      CREATE TABLE parts (id INTEGER PRIMARY KEY, bytes BLOB NOT NULL);
    `);
  },
];

/** Refuses what this release cannot open, before anything is written to it. */
export function readFormat(db: Database): number {
  const empty = db.prepare('SELECT 1 FROM sqlite_schema').get() === undefined;
  if (!empty && db.pragma('application_id') !== APPLICATION_ID) throw notAStore();
  const format = db.pragma('user_version');
  migrationsFrom(format, MIGRATIONS);
  return format;
}

export function migrate(db: Database, format: number): void {
  if (format === MIGRATIONS.length) return;
  if (format > 0) checkRoomToUpgrade(dirname(db.path), db.pragma('page_count') * db.pragma('page_size'));
  const secureDelete = db.pragma('secure_delete');
  // Zeroing the old index would put all of it through the write-ahead log.
  db.pragma('secure_delete = OFF');
  db.atomically(() => {
    for (const step of migrationsFrom(format, MIGRATIONS)) step(db);
    db.pragma(`user_version = ${MIGRATIONS.length}`);
  });
  db.pragma(`secure_delete = ${secureDelete}`);
}
