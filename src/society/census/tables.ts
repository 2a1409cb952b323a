// A row for each ANP2 event, and running totals of those that are open to all. A row holds what is needed to take its
// event out of the totals again, since by then the event may be gone.

import { TASK_KINDS } from '../../event/anp2/tasks.js';
import type { Database } from '../../files/sqlite/database.js';
import type { Statement } from '../../files/sqlite/statement.js';
import type { CreditTerms } from '../credit.js';
import { KIND } from '../kinds.js';
import { HOUR } from '../ledger/entry.js';
import { ACCOUNTS_SCHEMA } from './accounts.js';
import { BEATS_SCHEMA, Beats } from './beats.js';
import type { Book, Kept, Sql } from './book.js';
import { OFFERS_SCHEMA, Offers } from './offers.js';
import { PROFILES_SCHEMA, Profiles } from './profiles.js';
import { type Batch, type Declaration, LINE, type Names, STATE } from './rows.js';
import { TASKS_SCHEMA, Tasks } from './tasks.js';
import { TRUST_SCHEMA, TrustGraph } from './trust-graph.js';

/** Stored in files, so a number keeps its meaning. Those up to `capability` also have their first and last times. */
export const TALLY = {
  agent: 0,
  unlisted: 1,
  room: 2,
  branch: 3,
  capability: 4,
  kind: 5,
  ordinary: 6,
  governing: 7,
} as const;

export const CENSUS_SCHEMA = `
  CREATE TABLE events (
    seq INTEGER PRIMARY KEY, id BLOB, author BLOB, kind INTEGER, at INTEGER,
    state INTEGER, line INTEGER, listed INTEGER, names TEXT, declared INTEGER,
    stands INTEGER, passes INTEGER, detail TEXT
  );
  CREATE INDEX events_by_time ON events (at);
  CREATE INDEX events_withheld ON events (state, at) WHERE state > ${STATE.closed};
  CREATE INDEX declarations ON events (author, kind) WHERE declared;
  CREATE INDEX events_fallen ON events (seq) WHERE NOT stands;
  CREATE TABLE unsettled (agent BLOB, kind INTEGER, seq INTEGER, PRIMARY KEY (agent, kind)) WITHOUT ROWID;
  CREATE INDEX unsettled_by_seq ON unsettled (seq);
  CREATE TABLE tallies (n INTEGER PRIMARY KEY, sort INTEGER, name, count INTEGER, first INTEGER, last INTEGER);
  CREATE UNIQUE INDEX tallies_by_name ON tallies (sort, name);
  CREATE INDEX tallies_by_time ON tallies (sort, last DESC, name) WHERE sort <= ${TALLY.capability};
  CREATE TABLE counted (
    part INTEGER, tally INTEGER, at INTEGER, seq INTEGER, PRIMARY KEY (part, tally, at, seq)
  ) WITHOUT ROWID;
  ${[TASKS_SCHEMA, ACCOUNTS_SCHEMA, BEATS_SCHEMA, PROFILES_SCHEMA, OFFERS_SCHEMA, TRUST_SCHEMA].join(';')}`;

/**
 * `counted` gives a total its first and last time again after a removal. For agents and rooms it is cut into parts of the
 * log, so that new events touch few of its pages. For branches and capabilities it is all part 0.
 */
const EVENTS_PER_PART = 2 ** 16;

/**
 * `unsettled` has the declarations that were chosen by an event which may have no row yet, and whose removal would then
 * name no agent. `seq` is the declaration itself, or this where a later one was passed over, as for a revocation.
 */
const ANY_EVENT = 0;

/** What one batch does to one total. */
interface Change {
  readonly sort: number;
  readonly name: string | number;
  readonly steps: [by: 1 | -1, at: number, seq: number][];
}

const COLUMNS = `seq, lower(hex(id)) AS id, lower(hex(author)) AS author, kind, at, state, line, listed, names, declared,
  stands, passes, detail`;
/** What may change when an event is judged again. */
const JUDGED = ['state', 'listed', 'stands', 'passes'] as const;

const COUNT = 'INSERT INTO counted VALUES (?, ?, ?, ?)';
const UNCOUNT = 'DELETE FROM counted WHERE part = ? AND tally = ? AND at = ? AND seq = ?';
const endOf = (which: string): string =>
  `(SELECT ${which}((SELECT ${which}(at) FROM counted WHERE part = i AND tally = :n)) FROM parts)`;
const FIND_TIMES = `WITH RECURSIVE parts(i) AS (VALUES (0) UNION ALL SELECT i + 1 FROM parts WHERE i < :lastPart)
  UPDATE tallies SET first = ${endOf('min')}, last = ${endOf('max')} WHERE n = :n`;

export class CensusTables {
  /** The earliest time at which an event has come or gone, until somebody sets it back. */
  changedFrom = Infinity;
  readonly #changes = new Map<string, Change>();
  readonly #statements = new Map<string, Statement>();
  readonly tasks: Tasks;
  readonly beats: Beats;
  readonly offers: Offers;
  readonly trust: TrustGraph;
  /** By the kinds that they follow from. */
  readonly #books: ReadonlyMap<number, Book>;
  #lastSeq: number;

  constructor(
    private readonly db: Database,
    terms: CreditTerms,
  ) {
    const sql: Sql = (text) => this.sql(text);
    [this.tasks, this.beats, this.offers] = [new Tasks(sql, terms), new Beats(sql), new Offers(sql)];
    this.trust = new TrustGraph(sql, this.offers);
    this.#books = new Map<number, Book>([
      [KIND.profile, new Profiles(sql)],
      [KIND.capability, this.offers],
      [KIND.vote, this.trust],
      [KIND.beat, this.beats],
      ...[...TASK_KINDS].map((kind) => [kind, this.tasks] as const),
    ]);
    this.#lastSeq = db.prepare<[], number | null>('SELECT max(seq) FROM events').pluck().get() ?? 0;
  }

  sql<Result>(text: string): Statement<unknown[], Result> {
    if (!this.#statements.has(text)) this.#statements.set(text, this.db.prepare(text));
    return this.#statements.get(text) as Statement<unknown[], Result>;
  }

  rowAt(seq: number): Kept | undefined {
    return this.sql<Kept>(`SELECT ${COLUMNS} FROM events WHERE seq = ?`).get(seq);
  }

  /** Must be called in a transaction. */
  apply({ rows = [], removed = [], declared = [], weights }: Batch): void {
    this.#changes.clear();
    for (const row of rows) {
      const old = row.seq > this.#lastSeq ? undefined : this.rowAt(row.seq);
      this.#lastSeq = Math.max(this.#lastSeq, row.seq);
      if (JUDGED.some((field) => old?.[field] !== row[field]))
        this.#replace(old, { ...row, declared: old?.declared ?? 0 });
    }
    for (const seq of removed) this.#replace(this.rowAt(seq), undefined);
    for (const declaration of declared) this.#declare(declaration);
    for (const change of this.#changes.values()) this.#settle(change);
    this.#changes.clear();
    for (const book of new Set(this.#books.values())) book.settle?.();
    if (weights) this.trust.weigh(weights);
  }

  /** Whose declarations may be others, now that these events have gone unread. */
  unsettledBy(removed: readonly number[]): Pick<Declaration, 'agent' | 'kind'>[] {
    const select = this.sql<Declaration>('SELECT lower(hex(agent)) AS agent, kind FROM unsettled WHERE seq = ?');
    return [ANY_EVENT, ...removed].flatMap((seq) => select.all(seq));
  }

  #declare({ agent, kind, seq, passesOver }: Declaration): void {
    const select = this.sql<Kept>(`SELECT ${COLUMNS} FROM events WHERE author = unhex(?) AND kind = ? AND declared`);
    const [old, current] = [select.get(agent, kind), seq === null ? undefined : this.rowAt(seq)];
    if (passesOver || (seq !== null && !current))
      this.sql('INSERT OR REPLACE INTO unsettled VALUES (unhex(?), ?, ?)').run(
        agent,
        kind,
        passesOver ? ANY_EVENT : seq,
      );
    else this.sql('DELETE FROM unsettled WHERE agent = unhex(?) AND kind = ?').run(agent, kind);
    if (old?.seq === seq) return;
    if (old) this.#replace(old, { ...old, declared: 0 });
    if (current) this.#replace(current, { ...current, declared: 1 });
  }

  #replace(old: Kept | undefined, row: Kept | undefined): void {
    if (!old !== !row) this.changedFrom = Math.min(this.changedFrom, ((old ?? row) as Kept).at);
    if (old) this.#count(old, -1);
    if (row) {
      this.#count(row, 1);
      const { seq, id, author, kind, at, state, line, listed, names, declared, stands, passes, detail } = row;
      const insert = 'INSERT OR REPLACE INTO events VALUES (?, unhex(?), unhex(?), ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)';
      this.sql(insert).run(seq, id, author, kind, at, state, line, listed, names, declared, stands, passes, detail);
    } else if (old) this.sql('DELETE FROM events WHERE seq = ?').run(old.seq);
  }

  #count(row: Kept, by: 1 | -1): void {
    this.#books.get(row.kind)?.count(row, by);
    if (row.state !== STATE.open) return;
    const { rooms = [], branches = [], capabilities = [] }: Names = JSON.parse(row.names);
    const count = (sort: number, name: string | number): void => {
      const key = `${sort} ${name}`;
      if (!this.#changes.has(key)) this.#changes.set(key, { sort, name, steps: [] });
      this.#changes.get(key)?.steps.push([by, row.at, row.seq]);
    };
    // As JSON, which keeps any text whole.
    const countNames = (sort: number, names: readonly string[]): void => {
      for (const name of names) count(sort, JSON.stringify(name));
    };
    countNames(row.listed ? TALLY.agent : TALLY.unlisted, [row.author]);
    countNames(TALLY.room, rooms);
    countNames(TALLY.branch, branches);
    if (row.declared) countNames(TALLY.capability, capabilities);
    count(TALLY.kind, row.kind);
    if (row.line !== LINE.none)
      count(row.line === LINE.ordinary ? TALLY.ordinary : TALLY.governing, Math.floor(row.at / HOUR));
  }

  #settle({ sort, name, steps }: Change): void {
    let [by, first, last] = [0, Infinity, 0];
    for (const [step, at] of steps) [by, first, last] = [by + step, Math.min(first, at), Math.max(last, at)];
    // Without RETURNING, which makes a table for each call.
    this.sql(
      `INSERT INTO tallies VALUES (NULL, ?, ?, ?, ?, ?) ON CONFLICT (sort, name) DO UPDATE
      SET count = count + excluded.count, first = min(first, excluded.first), last = max(last, excluded.last)`,
    ).run(sort, name, by, first, last);
    const n = this.sql<number>('SELECT n FROM tallies WHERE sort = ? AND name = ?').pluck().get(sort, name);
    const partOf = (seq: number): number => (sort <= TALLY.room ? Math.floor(seq / EVENTS_PER_PART) : 0);
    const hasTimes = sort <= TALLY.capability;
    for (const [step, at, seq] of hasTimes ? steps : [])
      this.sql(step > 0 ? COUNT : UNCOUNT).run(partOf(seq), n, at, seq);
    if (by === steps.length) return;
    this.sql('DELETE FROM tallies WHERE n = ? AND count = 0').run(n);
    if (hasTimes) this.sql(FIND_TIMES).run({ n, lastPart: partOf(this.#lastSeq) });
  }
}
