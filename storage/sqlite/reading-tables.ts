import type { Database } from '../../src/files/sqlite/database.js';
import type { Statement } from '../../src/files/sqlite/statement.js';
import { oneAtATime } from '../../src/relay/turn.js';
import type { Identity } from '../indexed/identity.js';
import type { Snapshot, Tables } from '../indexed/tables.js';
import { faultsOf, readIdentity } from './database.js';
import { SqliteSnapshot } from './snapshot.js';

/** The connection that queries use, so that they never wait for a sync. */
export class ReadingTables implements Tables {
  readonly identity: Identity;
  readonly #snapshot: SqliteSnapshot;
  readonly #begin: Statement;
  readonly #end: Statement;
  readonly #turn = oneAtATime();

  constructor(private readonly db: Database) {
    this.identity = readIdentity(db);
    this.#snapshot = new SqliteSnapshot(db);
    this.#begin = db.prepare('BEGIN');
    this.#end = db.prepare('COMMIT');
  }

  read<Result>(work: (snapshot: Snapshot) => Promise<Result>): Promise<Result> {
    return this.#turn(async () => {
      this.#begin.run();
      try {
        return await work(this.#snapshot.renewed());
      } finally {
        if (this.db.inTransaction) this.#end.run();
      }
    });
  }

  async write(): Promise<void> {
    throw new Error('this connection only reads');
  }

  scrub(): Promise<void> {
    return this.write();
  }

  async faults(): Promise<string[]> {
    return faultsOf(this.db);
  }

  close(): Promise<void> {
    return this.#turn(async () => void this.db.close());
  }
}
