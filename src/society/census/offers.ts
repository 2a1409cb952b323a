// The entries of each agent's current capabilities, to be searched.
import { wholeText } from '../../files/sqlite/statement.js';
import { type Book, detailIn, isShown, type Kept, type Sql, withName } from './book.js';
import { mark, type Offer } from './details.js';

/** Under a name, `rank` puts the earliest declared first, and then the lower agent. `trust` is a copy, to spare a join. */
export const OFFERS_SCHEMA = `
  CREATE TABLE offers (
    name TEXT, rank BLOB, trust REAL, latency REAL, price REAL, isUsd INTEGER, agent BLOB, seq INTEGER, n INTEGER,
    marks TEXT, PRIMARY KEY (name, rank)
  ) WITHOUT ROWID;
  CREATE INDEX offers_by_agent ON offers (agent)`;

const ORDERS = { trust: 'trust DESC', latency: 'latency NULLS LAST', price: 'price NULLS LAST' } as const;
export type OfferOrder = keyof typeof ORDERS;
export const OFFER_ORDERS = Object.keys(ORDERS) as OfferOrder[];

export interface OfferSearch {
  readonly cap: string | undefined;
  readonly minTrust: number | undefined;
  readonly maxLatency: number | undefined;
  readonly maxUsd: number | undefined;
  readonly language: string | undefined;
  readonly tag: string | undefined;
  readonly extension: string | undefined;
  readonly isCanonicalOnly: boolean;
  readonly order: OfferOrder;
  readonly limit: number;
}

export interface FoundOffer {
  readonly name: string;
  readonly agent: string;
  /** Of the declaration, in whose list this is entry `n`. */
  readonly id: string;
  readonly at: number;
  readonly n: number;
  readonly trust: number;
  readonly latency: number | null;
  readonly price: number | null;
  readonly isCanonical: number;
}

const trustOf = (agent: string): string =>
  `coalesce((SELECT round(weighted, 6) FROM trust WHERE target = ${agent}), 0)`;
const FILTERS = {
  minTrust: 'trust >= :minTrust',
  maxLatency: 'latency <= :maxLatency',
  maxUsd: 'price <= :maxUsd AND isUsd',
  language: 'instr(marks, :language)',
  tag: 'instr(marks, :tag)',
  extension: 'instr(marks, :extension)',
};
const CAP = 'CAST(:cap AS TEXT)';
/** A slash comes right after a dot. */
const UNDER_CAP = `name >= ${CAP} AND name < ${CAP} || '/' AND (name = ${CAP} OR name >= ${CAP} || '.')`;

export class Offers implements Book {
  constructor(private readonly sql: Sql) {}

  count(row: Kept, by: 1 | -1): void {
    if (!row.declared || !row.listed || !isShown(row)) return;
    const { author, at, seq } = row;
    if (by < 0) this.sql('DELETE FROM offers WHERE agent = unhex(?)').run(author);
    for (const { n, name, latency = null, price = null, isUsd, marks } of by > 0 ? detailIn<Offer[]>(row) : []) {
      const rank = at.toString(16).padStart(10, '0') + author + n.toString(16).padStart(2, '0');
      this.sql(
        `INSERT INTO offers VALUES (CAST(? AS TEXT), unhex(?), ${trustOf('unhex(?)')}, ?, ?, ?, unhex(?), ?, ?, ?)`,
      ).run(wholeText(name), rank, author, latency, price, Number(isUsd), author, seq, n, marks);
    }
  }

  /** For when the agent's trust has changed, or everyone's. */
  copyTrust(agent?: string): void {
    const update = `UPDATE offers SET trust = ${trustOf('agent')}`;
    if (agent) this.sql(`${update} WHERE agent = unhex(?)`).run(agent);
    else this.sql(update).run();
  }

  search(search: OfferSearch): FoundOffer[] {
    const given: Record<string, unknown> = { ...search, cap: wholeText(search.cap) };
    for (const sort of ['language', 'tag', 'extension'] as const) given[sort] &&= mark(sort, search[sort] as string);
    const fits = ['1', ...Object.entries(FILTERS).flatMap(([name, test]) => (given[name] === undefined ? [] : test))];
    const where = [...fits, ...(search.cap === undefined ? [] : [UNDER_CAP])].join(' AND ');
    const order = `ORDER BY ${ORDERS[search.order]}, rank`;
    // Beside min(), SQLite takes a group's other columns from the row that has it.
    const [rank, grouping] = search.isCanonicalOnly ? ['min(rank)', 'GROUP BY name'] : ['rank', ''];
    const matches = `SELECT name, ${rank} AS rank, trust, latency, price, seq, n FROM offers WHERE ${where} ${grouping}`;
    return this.sql<FoundOffer>(
      `SELECT json_quote(name) AS name, lower(hex(author)) AS agent, lower(hex(id)) AS id, at, n, trust, latency, price,
        rank = (SELECT min(rank) FROM offers WHERE name = found.name AND ${fits.join(' AND ')}) AS isCanonical
      FROM (SELECT * FROM (${matches}) ${order} LIMIT :limit) AS found CROSS JOIN events USING (seq) ${order}`,
    )
      .all(given)
      .map(withName);
  }
}
