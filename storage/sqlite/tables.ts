import type { Database, Statement } from 'better-sqlite3';
import { EventRecord } from '../../src/event/record.js';
import type { Entry, Tables } from '../indexed/tables.js';

/** A call into SQLite costs about as much as the row that it inserts. */
const ENTRIES_PER_INSERT = 16;

export class SqliteTables implements Tables {
  readonly #load: Statement<[number], Buffer>;
  readonly #loadRange: Statement<[number, number], [number, Buffer]>;
  readonly #scan: Statement<[number, bigint, number, number, bigint, number], [bigint, bigint, bigint]>;
  readonly #firstTerm: Statement<[number], number>;
  readonly #head: Statement<[], number | null>;
  readonly #insertEvent: Statement<[number, Uint8Array]>;
  /** The first inserts one entry, the second two, and so on. */
  readonly #insertEntries: Statement<unknown[]>[];
  readonly #deleteEvent: Statement<[number]>;
  readonly #deleteEntry: Statement<[number, bigint, number, number]>;

  constructor(db: Database) {
    this.#load = db.prepare<[number], Buffer>('SELECT record FROM events WHERE seq = ?').pluck();
    this.#loadRange = db
      .prepare<[number, number], [number, Buffer]>(
        'SELECT seq, record FROM events WHERE seq > ? AND seq <= ? ORDER BY seq',
      )
      .raw();
    // The unary plus keeps SQLite from preparing the statement again for each value of the limit.
    this.#scan = db.prepare(`
      SELECT time, rank, seq FROM entries WHERE term = ? AND (time, rank, seq) < (?, ?, ?) AND time >= ?
      ORDER BY time DESC, rank DESC, seq DESC LIMIT +?`);
    this.#scan.raw().safeIntegers();
    this.#firstTerm = db
      .prepare<[number], number>('SELECT term FROM entries WHERE term >= ? ORDER BY term LIMIT 1')
      .pluck();
    this.#head = db.prepare<[], number | null>('SELECT max(seq) FROM events').pluck();
    this.#insertEvent = db.prepare('INSERT INTO events VALUES (?, ?)');
    // OR ROLLBACK spares SQLite the journal that it would keep to undo a statement of several rows by itself.
    this.#insertEntries = Array.from({ length: ENTRIES_PER_INSERT }, (_, more) =>
      db.prepare(`INSERT OR ROLLBACK INTO entries SELECT column1, ?, ?, ? FROM (VALUES (?)${', (?)'.repeat(more)})`),
    );
    this.#deleteEvent = db.prepare('DELETE FROM events WHERE seq = ?');
    this.#deleteEntry = db.prepare('DELETE FROM entries WHERE term = ? AND time = ? AND rank = ? AND seq = ?');
  }

  /** An event is only ever removed by a later one, so the highest number given out is still there. */
  get head(): number {
    return this.#head.get() ?? 0;
  }

  load(seq: number): EventRecord | undefined {
    const bytes = this.#load.get(seq);
    return bytes && new EventRecord(bytes, seq);
  }

  *loadRange(after: number, upTo: number): Generator<EventRecord> {
    for (const [seq, bytes] of this.#loadRange.iterate(after, upTo)) yield new EventRecord(bytes, seq);
  }

  scan(term: number, after: Entry, since: bigint, limit: number): Entry[] {
    const rows = this.#scan.all(term, after.time, after.rank, after.seq, since, limit);
    return rows.map(([time, rank, seq]) => ({ time, rank: Number(rank), seq: Number(seq) }));
  }

  firstAuthorTermFrom(term: number): number | undefined {
    return this.#firstTerm.get(term);
  }

  insert({ bytes }: EventRecord, { time, rank, seq }: Entry, terms: readonly number[]): void {
    this.#insertEvent.run(seq, bytes);
    for (let at = 0; at < terms.length; at += ENTRIES_PER_INSERT) {
      const some = terms.slice(at, at + ENTRIES_PER_INSERT);
      this.#insertEntries[some.length - 1]?.run(time, rank, seq, ...some);
    }
  }

  remove({ time, rank, seq }: Entry, terms: readonly number[]): void {
    this.#deleteEvent.run(seq);
    for (const term of terms) this.#deleteEntry.run(term, time, rank, seq);
  }
}
