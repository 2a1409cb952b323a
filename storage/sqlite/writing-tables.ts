import type { Database } from '../../src/files/sqlite/database.js';
import { wholeText } from '../../src/files/sqlite/statement.js';
import type { Durability } from '../../src/relay/store.js';
import { oneAtATime } from '../../src/relay/turn.js';
import type { Identity } from '../indexed/identity.js';
import type { Changes, Snapshot, Tables } from '../indexed/tables.js';
import { faultsOf, readIdentity, setDurability } from './database.js';
import { SqliteSnapshot } from './snapshot.js';
import { Shrinker } from './space.js';

/** The one connection that writes. It needs no transaction to read in, since nothing changes but by its own hand. */
export class WritingTables implements Tables {
  readonly identity: Identity;
  readonly #snapshot: SqliteSnapshot;
  readonly #commit: (changes: Changes) => void;
  readonly #turn = oneAtATime();
  readonly #shrinker: Shrinker;

  constructor(
    private readonly db: Database,
    private readonly durability: Durability,
  ) {
    this.identity = readIdentity(db);
    this.#snapshot = new SqliteSnapshot(db);
    this.#shrinker = new Shrinker(db, this.#turn);
    this.#shrinker.plan();
    const insertEvent = db.prepare('INSERT INTO events VALUES (?, ?)');
    const deleteEvent = db.prepare('DELETE FROM events WHERE seq = ?');
    const putPart = db.prepare('INSERT OR REPLACE INTO parts VALUES (?, ?)');
    const deleteParts = db.prepare('DELETE FROM parts WHERE id BETWEEN ? AND ?');
    const writeHead = db.prepare('UPDATE meta SET head = ?');
    const writeState = db.prepare('INSERT OR REPLACE INTO state VALUES (CAST(? AS TEXT), CAST(? AS TEXT))');
    const apply = (changes: Changes): void => {
      const { head, added = [], removedSeqs = [], parts = [], removedParts = [], state = [] } = changes;
      for (const seq of removedSeqs) deleteEvent.run(seq);
      for (const [first, last] of removedParts) deleteParts.run(first, last);
      for (const { seq, bytes } of added) insertEvent.run(seq, bytes);
      for (const [id, bytes] of parts) putPart.run(id, bytes);
      // While the highest number is still an event's, it needs no page of its own to be written.
      if (head !== added.at(-1)?.seq) writeHead.run(head);
      for (const [key, value] of state) writeState.run(wholeText(key), wholeText(value));
    };
    this.#commit = (changes) => db.atomically(() => apply(changes));
  }

  read<Result>(work: (snapshot: Snapshot) => Promise<Result>): Promise<Result> {
    return this.#turn(() => work(this.#snapshot.renewed()));
  }

  write(work: (snapshot: Snapshot) => Promise<Changes | undefined>): Promise<void> {
    return this.#turn(async () => {
      const changes = await work(this.#snapshot.renewed());
      if (changes?.isUpkeep) this.#commitUpkeep(changes);
      else if (changes) this.#commit(changes);
      this.#shrinker.plan();
    });
  }

  /** `secure_delete` has zeroed the pages, but their earlier versions are in the write-ahead log. */
  async scrub(): Promise<void> {
    await this.#shrinker.shrink();
    return this.#turn(async () => {
      const isBusy = this.db.pragma('wal_checkpoint(TRUNCATE)');
      if (isBusy) throw new Error('a reader kept the write-ahead log from being emptied');
    });
  }

  faults(): Promise<string[]> {
    return this.#turn(async () => faultsOf(this.db));
  }

  close(): Promise<void> {
    return this.#turn(async () => void this.db.close());
  }

  /** Zeroing the pages that an index frees would double what it writes. A scrub cuts them off the file. */
  #commitUpkeep(changes: Changes): void {
    setDurability(this.db, 'os');
    this.db.exec('PRAGMA secure_delete = FAST');
    try {
      this.#commit(changes);
    } finally {
      this.db.exec('PRAGMA secure_delete = ON');
      setDurability(this.db, this.durability);
    }
  }
}
