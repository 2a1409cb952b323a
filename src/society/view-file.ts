// A SQLite file of what can be worked out again from the log. It is written without syncs, and so is trusted only if it
// was closed, or if the machine has not been restarted since it was opened.

import { existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { uptime } from 'node:os';
import { dirname } from 'node:path';
import { messageOf } from '../event/errors.js';
import { Database } from '../files/sqlite/database.js';
import { isDiskFault } from '../files/sqlite/faults.js';
import type { Statement } from '../files/sqlite/statement.js';

/** A file of any other format is built anew. */
const FORMAT = 2;
const BOOT_ID = '/proc/sys/kernel/random/boot_id';
const CACHE_KIB = 8 * 1024;

export interface ViewFileOptions {
  /** Without one, the file lasts as long as it is open. */
  readonly path: string | undefined;
  readonly schema: string;
  /** All but the log that its rows depend on. */
  readonly basis: string;
}

function thisBoot(): string {
  return existsSync(BOOT_ID) ? readFileSync(BOOT_ID, 'utf8') : String(Math.round((Date.now() / 1000 - uptime()) / 60));
}

export class ViewFile {
  readonly #read: Statement<[string], string>;
  readonly #write: Statement<[string, string]>;

  private constructor(
    readonly db: Database,
    private readonly path: string,
  ) {
    this.#read = db.prepare<[string], string>('SELECT value FROM meta WHERE key = ?').pluck();
    this.#write = db.prepare('INSERT OR REPLACE INTO meta VALUES (?, ?)');
  }

  /** Starts it anew if it cannot be trusted, and makes do with a temporary one if it cannot be written. */
  static open({ path, schema, basis }: ViewFileOptions, warn: (cause: string) => void): ViewFile {
    if (path === undefined) return ViewFile.#connect('', schema, basis);
    try {
      return ViewFile.#connect(path, schema, basis);
    } catch (error) {
      // A full disk says nothing against the file.
      if (!isDiskFault(error)) removeViewFile(path);
    }
    try {
      return ViewFile.#connect(path, schema, basis);
    } catch (error) {
      warn(`${path} cannot be used, so it is built elsewhere until the next start: ${messageOf(error)}`);
      return ViewFile.#connect('', schema, basis);
    }
  }

  static #connect(path: string, schema: string, basis: string): ViewFile {
    if (path) mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    const db = new Database(path);
    try {
      db.exec(`PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA secure_delete = ON;
        PRAGMA cache_size = -${CACHE_KIB}; PRAGMA synchronous = OFF`);
      const isNew = db.prepare('SELECT 1 FROM sqlite_schema').get() === undefined;
      if (isNew)
        db.exec(`BEGIN; CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT) WITHOUT ROWID; ${schema}; COMMIT`);
      const file = new ViewFile(db, path);
      const [wanted, boot] = [`${FORMAT} ${basis}`, thisBoot()];
      if (isNew) file.write('basis', wanted);
      if (file.read('basis') !== wanted || (file.read('boot') ?? boot) !== boot) throw new Error('it is out of date');
      if (file.read('boot') !== boot) file.#durably(() => file.write('boot', boot));
      return file;
    } catch (error) {
      db.close();
      throw error;
    }
  }

  read<Value>(key: string): Value | undefined {
    return JSON.parse(this.#read.get(key) ?? 'null') ?? undefined;
  }

  write(key: string, value: unknown): void {
    this.#write.run(key, JSON.stringify(value));
  }

  /** Empties the write-ahead log, which may still hold what was removed. */
  scrub(): void {
    this.db.pragma('wal_checkpoint(TRUNCATE)');
  }

  close(): void {
    if (!this.db.isOpen) return;
    try {
      if (this.db.inTransaction) this.db.exec('ROLLBACK');
      this.#durably(() => {
        // The write gives the checkpoint something to do, without which it would not sync what earlier ones wrote.
        this.write('boot', thisBoot());
        this.scrub();
        this.write('boot', null);
      });
    } catch (error) {
      if (!isDiskFault(error)) throw error;
    } finally {
      this.db.close();
    }
  }

  /** Closes it, so that the next to open it finds nothing. */
  discard(): void {
    this.db.close();
    if (this.path) removeViewFile(this.path);
  }

  #durably(work: () => void): void {
    if (!this.path) return;
    this.db.pragma('synchronous = FULL');
    work();
    this.db.pragma('synchronous = OFF');
  }
}

function removeViewFile(path: string): void {
  for (const ending of ['-wal', '']) rmSync(path + ending, { force: true });
}
