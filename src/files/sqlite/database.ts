// One SQLite connection, which behaves the same on either binding.
import { resolve } from 'node:path';
import { binding, type NativeDatabase } from './binding.js';
import { uninterrupted } from './careful-worker.js';
import { Statement } from './statement.js';

/** An exclusive lock can be given up only without a write-ahead log. It goes with the next read, and the mode is put back. */
const UNLOCK =
  'PRAGMA journal_mode = MEMORY; PRAGMA locking_mode = NORMAL; PRAGMA user_version; PRAGMA journal_mode = WAL';

export interface DatabaseOptions {
  /** How long to wait for another connection's lock. */
  readonly timeoutMs?: number;
  /** Off, it allows the pragmas that can harm a file, and that reading a damaged one needs. */
  readonly isDefensive?: boolean;
}

export class Database {
  readonly #native: NativeDatabase;
  #beginWriting: Statement | undefined;
  #commit: Statement | undefined;

  /** An empty path is a temporary file. */
  constructor(
    readonly path: string,
    { timeoutMs = 5000, isDefensive = true }: DatabaseOptions = {},
  ) {
    const { DatabaseSync } = binding();
    // A relative path that starts with `file:` would be read as a URI.
    this.#native = uninterrupted(
      () => new DatabaseSync(path && resolve(path), { timeout: timeoutMs, defensive: isDefensive }),
    );
  }

  get isOpen(): boolean {
    return uninterrupted(() => this.#native.isOpen);
  }

  get inTransaction(): boolean {
    return this.isOpen && uninterrupted(() => this.#native.isTransaction);
  }

  prepare<Values extends unknown[] = unknown[], Row = unknown>(sql: string): Statement<Values, Row> {
    return new Statement(this.#native, sql);
  }

  exec(sql: string): this {
    uninterrupted(() => this.#native.exec(sql));
    return this;
  }

  /** The first value that the pragma answers with. */
  pragma<Value = number>(text: string): Value {
    return this.prepare<[], Value>(`PRAGMA ${text}`).pluck().all()[0] as Value;
  }

  /** Commits all that `work` writes, or none. Inside a transaction, it is part of that one. */
  atomically<Result>(work: () => Result): Result {
    const isNested = this.inTransaction;
    this.#beginWriting ??= this.prepare('BEGIN IMMEDIATE');
    this.#commit ??= this.prepare('COMMIT');
    if (isNested) this.exec('SAVEPOINT nested');
    else this.#beginWriting.run();
    try {
      const result = work();
      if (isNested) this.exec('RELEASE nested');
      else this.#commit.run();
      return result;
    } catch (error) {
      // After some errors SQLite has rolled back already.
      if (this.inTransaction) this.exec(isNested ? 'ROLLBACK TO nested; RELEASE nested' : 'ROLLBACK');
      throw error;
    }
  }

  close(): void {
    if (!this.isOpen) return;
    try {
      if (!binding().closesAtOnce) this.#letGo();
    } catch {
      // On a full disk or a damaged file, closing leaves the log as it is too.
    }
    uninterrupted(() => this.#native.close());
  }

  /** Does what closing would: ends the transaction, copies the write-ahead log into the file, and drops its lock. */
  #letGo(): void {
    if (this.inTransaction) this.exec('ROLLBACK');
    if (this.pragma('query_only')) return;
    this.exec('PRAGMA busy_timeout = 0');
    if (this.pragma<string>('journal_mode') !== 'wal') return;
    this.exec(this.pragma<string>('locking_mode') === 'exclusive' ? UNLOCK : 'PRAGMA wal_checkpoint(TRUNCATE)');
  }
}
