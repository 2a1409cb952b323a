// The ledger's one table. A fact says that an event relates a subject to an item, such as a voter to an agent.
import type { Database } from '../../files/sqlite/database.js';
import type { Statement } from '../../files/sqlite/statement.js';
import type { Entry } from './entry.js';

/** Stored in files, so a number keeps its meaning. */
export const SORT = {
  revocation: 0,
  day: 1,
  version: 2,
  shy: 3,
  declarer: 4,
  voteBy: 5,
  voteOn: 6,
  flagOn: 7,
  flagBy: 8,
  appeal: 9,
  following: 10,
  follower: 11,
  followedTopic: 12,
  citation: 13,
  beacon: 14,
  motion: 15,
  motionOfKind: 16,
  checkpointName: 17,
  revision: 18,
  stanceOn: 19,
  stanceBy: 20,
  act: 21,
} as const;

export const FACTS_SCHEMA = `
  CREATE TABLE facts (
    sort INTEGER, subject BLOB, item BLOB, at INTEGER, seq INTEGER, id BLOB, author BLOB, value TEXT,
    PRIMARY KEY (sort, subject, item, at DESC, seq)
  ) WITHOUT ROWID;
  CREATE INDEX facts_by_seq ON facts (seq)`;

/** The most that a view reads about one subject. */
export const MAX_FACTS = 50_000;
const ITEMS_PER_READ = 500;

export interface StoredEntry extends Entry {
  readonly seq: number;
}

export interface Fact<Value = null> extends StoredEntry {
  readonly item: string;
  readonly value: Value;
}

/** Subjects and items are hex, which is stored as bytes, or else one of these. JSON keeps any text whole. */
export function named(text: string): string {
  return JSON.stringify(text);
}

export function numbered(number: number): string {
  return number.toString(16).padStart(14, '0');
}

const key = (name: string): string => `coalesce(unhex(:${name}), :${name})`;
const ITEM = `iif(typeof(item) = 'blob', lower(hex(item)), item)`;
const COLUMNS = `${ITEM}, at, seq, lower(hex(id)), lower(hex(author)), value`;
type Row = [item: string, at: number, seq: number, id: string, author: string, value: string];

/** The facts of one sort. Under one subject they come by item, and under one item with the winner first. */
export class Facts<Value = null> {
  #isEmpty: boolean;
  readonly #add: Statement;
  readonly #ofSubject: Statement<[object], Row>;
  readonly #ofItem: Statement<[object], Row>;
  readonly #between: Statement<[object], Row>;
  readonly #afterItem: Statement<[object], Row>;
  readonly #items: Statement<[object], string>;
  readonly #has: Statement<[object], number>;

  constructor(db: Database, sort: number) {
    const from = `FROM facts WHERE sort = ${sort} AND subject = ${key('subject')}`;
    const rows = (rest: string): Statement<[object], Row> =>
      db.prepare<[object], Row>(`SELECT ${COLUMNS} ${from} ${rest}`).raw();
    this.#isEmpty = db.prepare(`SELECT 1 FROM facts WHERE sort = ${sort}`).get() === undefined;
    this.#add = db.prepare(`INSERT OR IGNORE INTO facts
      VALUES (${sort}, ${key('subject')}, ${key('item')}, :at, :seq, unhex(:id), unhex(:author), :value)`);
    this.#ofSubject = rows('ORDER BY item, at DESC, id');
    this.#ofItem = rows(`AND item = ${key('item')} ORDER BY at DESC, id`);
    this.#between = rows(`AND item = ${key('item')} AND at BETWEEN :since AND :until ORDER BY at DESC, id`);
    this.#afterItem = rows(`AND item > ${key('item')} ORDER BY item`);
    this.#items = db
      .prepare<[object], string>(
        `SELECT ${ITEM} ${from} AND item > ${key('item')} GROUP BY item LIMIT ${ITEMS_PER_READ}`,
      )
      .pluck();
    this.#has = db.prepare<[object], number>(`SELECT 1 ${from}`).pluck();
  }

  /** False may be out of date, after a removal. */
  get isEmpty(): boolean {
    return this.#isEmpty;
  }

  add(subject: string, item: string, { at, seq, id, author }: StoredEntry, value: Value | null = null): void {
    this.#isEmpty = false;
    this.#add.run({ subject, item, at, seq, id, author, value: JSON.stringify(value) });
  }

  has(subject: string): boolean {
    return !this.#isEmpty && this.#has.get({ subject }) !== undefined;
  }

  /** This and the next two hold the file until their loop ends, so that loop must neither wait nor write. */
  scan(subject: string, item?: string): Iterable<Fact<Value>> {
    return item === undefined ? this.#read(this.#ofSubject, { subject }) : this.#read(this.#ofItem, { subject, item });
  }

  /** Both ends count. */
  between(subject: string, since: number, until: number, item = ''): Iterable<Fact<Value>> {
    return this.#read(this.#between, { subject, item, since, until });
  }

  afterItem(subject: string, item: string): Iterable<Fact<Value>> {
    return this.#read(this.#afterItem, { subject, item });
  }

  /** For items in hex. Its loop may wait. */
  *items(subject: string): Generator<string> {
    for (let item = ''; !this.#isEmpty; ) {
      const page = this.#items.all({ subject, item });
      yield* page;
      if (page.length < ITEMS_PER_READ) return;
      item = page.at(-1) as string;
    }
  }

  *#read(statement: Statement<[object], Row>, parameters: object): Generator<Fact<Value>> {
    if (this.#isEmpty) return;
    for (const [item, at, seq, id, author, value] of statement.iterate(parameters))
      yield { item, at, seq, id, author, value: value === 'null' ? null : JSON.parse(value) };
  }
}

/** The first `most` for which `fits` holds. */
export function taken<Item>(items: Iterable<Item>, most = MAX_FACTS, fits = (_item: Item): boolean => true): Item[] {
  const found: Item[] = [];
  for (const item of items) if (fits(item) && found.push(item) >= most) break;
  return found;
}

/** Each author's, with the winner last. */
export function byAuthor<Item extends Entry>(winnersFirst: readonly Item[]): Map<string, Item[]> {
  const lists = new Map<string, Item[]>();
  for (const item of winnersFirst.toReversed()) if (!lists.get(item.author)?.push(item)) lists.set(item.author, [item]);
  return lists;
}
