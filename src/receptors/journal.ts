// A run's state. Each hop is one transaction, and nothing is published that is not in here first.
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { EventRecord } from '../event/record.js';
import { Database } from '../files/sqlite/database.js';
import type { Statement } from '../files/sqlite/statement.js';
import type { HopRecord } from './hop-record.js';

const FORMAT = 1;
const SCHEMA = `
  CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
  CREATE TABLE queue (id INTEGER PRIMARY KEY, edge TEXT NOT NULL, event BLOB NOT NULL, origin TEXT NOT NULL, due INTEGER NOT NULL, released INTEGER NOT NULL);
  CREATE INDEX queue_by_due ON queue (due, id);
  CREATE TABLE hops (n INTEGER PRIMARY KEY, edge TEXT NOT NULL, event BLOB NOT NULL, origin TEXT NOT NULL, held INTEGER NOT NULL, record TEXT NOT NULL, circumstances TEXT NOT NULL);
  CREATE INDEX held_hops ON hops (n) WHERE held;
  CREATE TABLE origins (origin TEXT PRIMARY KEY, hops INTEGER NOT NULL) WITHOUT ROWID;
  CREATE TABLE emitted (hash TEXT PRIMARY KEY, node TEXT NOT NULL) WITHOUT ROWID;
  CREATE TABLE done (what TEXT PRIMARY KEY) WITHOUT ROWID;
  CREATE TABLE outbox (id INTEGER PRIMARY KEY, relay TEXT NOT NULL, event BLOB NOT NULL, hop INTEGER);
  CREATE INDEX outbox_by_relay ON outbox (relay, id);
  PRAGMA user_version = ${FORMAT};`;

export interface Task {
  readonly id: number;
  readonly edge: string;
  readonly event: EventRecord;
  /** The event from the relay that this follows from. */
  readonly origin: string;
  readonly due: number;
  readonly released: number;
}

/** What a replay needs beside the graph. */
export interface Recorded {
  readonly now: number;
  readonly released: boolean;
  readonly membraneDid: string;
  readonly receptorDid: string;
  /** Each call's hash with its answer. */
  readonly answers: readonly (readonly [string, string])[];
}

export interface PastHop {
  readonly edge: string;
  readonly event: EventRecord;
  readonly origin: string;
  readonly record: HopRecord;
  readonly circumstances: Recorded;
}

export interface Letter {
  readonly id: number;
  readonly event: EventRecord;
  /** The hop that made it, if it is a carrier. */
  readonly hop: number | null;
}

type Row = Record<string, unknown>;

function withEvent<Shape>(row: Row): Shape {
  return { ...row, event: new EventRecord(row.event as Uint8Array) } as Shape;
}

function pastHop(row: Row): PastHop {
  return withEvent({
    ...row,
    record: JSON.parse(row.record as string),
    circumstances: JSON.parse(row.circumstances as string),
  });
}

export class Journal {
  readonly #db: Database;
  readonly #statements = new Map<string, Statement<unknown[], Row>>();

  constructor(folder: string, mode: 'create' | 'existing') {
    const path = join(folder, 'journal.sqlite');
    if (mode === 'existing' && !existsSync(path)) throw new Error(`there is no run in ${folder}`);
    // Taken for a new one, it would make the run emit everything again.
    if (statSync(path, { throwIfNoEntry: false })?.size === 0)
      throw new Error(`${path} is empty, as after a failed copy: restore it, or remove it to start a new run`);
    this.#db = new Database(path);
    const format = this.#db.pragma('user_version');
    if (format > FORMAT) {
      this.#db.close();
      throw new Error(`${path} has format ${format}, and this release reads up to ${FORMAT}`);
    }
    this.#db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL');
    if (format === 0) this.atomically(() => this.#db.exec(SCHEMA));
  }

  atomically<Result>(work: () => Result): Result {
    return this.#db.atomically(work);
  }

  read(key: string): string | undefined {
    return this.#sql('SELECT value FROM meta WHERE key = ?').get(key)?.value as string | undefined;
  }

  write(key: string, value: string): void {
    this.#sql('REPLACE INTO meta VALUES (?, ?)').run(key, value);
  }

  isDone(what: string): boolean {
    return this.#sql('SELECT 1 FROM done WHERE what = ?').get(what) !== undefined;
  }

  /** Returns false if it was done already. */
  markDone(what: string): boolean {
    return this.#sql('INSERT OR IGNORE INTO done VALUES (?)').run(what).changes > 0;
  }

  /** Which node of the graph made this carrier, if any did. */
  emitterOf(hash: string): string | undefined {
    return this.#sql('SELECT node FROM emitted WHERE hash = ?').get(hash)?.node as string | undefined;
  }

  noteEmitted(hash: string, node: string): void {
    this.#sql('INSERT OR IGNORE INTO emitted VALUES (?, ?)').run(hash, node);
  }

  enqueue(edge: string, event: EventRecord, origin: string, released = false): void {
    this.#sql('INSERT INTO queue VALUES (NULL, ?, ?, ?, 0, ?)').run(edge, event.bytes, origin, Number(released));
  }

  /** The one that is due first. */
  nextTask(): Task | undefined {
    const row = this.#sql('SELECT * FROM queue ORDER BY due, id LIMIT 1').get();
    return row && withEvent(row);
  }

  putOff({ id }: Task, due: number): void {
    this.#sql('UPDATE queue SET due = ? WHERE id = ?').run(due, id);
  }

  finish({ id }: Task): void {
    this.#sql('DELETE FROM queue WHERE id = ?').run(id);
  }

  hopsFrom(origin: string): number {
    return (this.#sql('SELECT hops FROM origins WHERE origin = ?').get(origin)?.hops as number | undefined) ?? 0;
  }

  get nextCheckpoint(): number {
    return this.#sql('SELECT coalesce(max(n), 0) + 1 AS n FROM hops').get()?.n as number;
  }

  addHop({ edge, event, origin, record, circumstances }: PastHop): void {
    const held = Number(record.outcome === 'quarantined');
    this.#sql('INSERT INTO hops VALUES (?, ?, ?, ?, ?, ?, ?)').run(
      record.checkpoint,
      edge,
      event.bytes,
      origin,
      held,
      JSON.stringify(record),
      JSON.stringify(circumstances),
    );
    this.#sql('INSERT INTO origins VALUES (?, 1) ON CONFLICT DO UPDATE SET hops = hops + 1').run(origin);
  }

  /** The first at or after the checkpoint. */
  hopAt(checkpoint: number): PastHop | undefined {
    const row = this.#sql('SELECT * FROM hops WHERE n >= ? ORDER BY n LIMIT 1').get(checkpoint);
    return row && pastHop(row);
  }

  held(): HopRecord[] {
    return this.#sql('SELECT record FROM hops WHERE held ORDER BY n')
      .all()
      .map(({ record }) => JSON.parse(record as string));
  }

  /** Takes a hop out of quarantine, and with `release` queues it again. */
  decide(checkpoint: number, release: boolean): void {
    this.atomically(() => {
      const row = this.#sql('UPDATE hops SET held = 0 WHERE n = ? AND held RETURNING *').get(checkpoint);
      if (!row) throw new Error(`hop ${checkpoint} is not in quarantine`);
      const { edge, event, origin } = pastHop(row);
      if (release) this.enqueue(edge, event, origin, true);
    });
  }

  post(relay: string, event: EventRecord, hop: number | null = null): void {
    this.#sql('INSERT INTO outbox VALUES (NULL, ?, ?, ?)').run(relay, event.bytes, hop);
  }

  letters(relay: string, count: number): Letter[] {
    return this.#sql('SELECT * FROM outbox WHERE relay = ? ORDER BY id LIMIT ?')
      .all(relay, count)
      .map(withEvent<Letter>);
  }

  delivered({ id }: Letter): void {
    this.#sql('DELETE FROM outbox WHERE id = ?').run(id);
  }

  /** Tasks and letters that wait. */
  get backlog(): number {
    return this.#sql('SELECT (SELECT count(*) FROM queue) + (SELECT count(*) FROM outbox) AS n').get()?.n as number;
  }

  close(): void {
    this.#db.close();
  }

  #sql(text: string): Statement<unknown[], Row> {
    const statement = this.#statements.get(text) ?? this.#db.prepare<unknown[], Row>(text);
    this.#statements.set(text, statement);
    return statement;
  }
}
