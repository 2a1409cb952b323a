// The sums of the votes on every agent, as `/trust` adds them up for one.
import { createHash } from 'node:crypto';
import { type Book, detailIn, type Kept, type Sql } from './book.js';
import type { VoteDetail } from './details.js';
import type { Offers } from './offers.js';
import type { Page, Weights } from './rows.js';

/** `ballots` has the one vote of each voter on each agent that counts. The voter x'' has the reach of those not listed. */
export const TRUST_SCHEMA = `
  CREATE TABLE votes (
    target BLOB, voter BLOB, at INTEGER, id BLOB, score REAL, passes INTEGER, PRIMARY KEY (target, voter, at DESC, id)
  ) WITHOUT ROWID;
  CREATE TABLE ballots (target BLOB, voter BLOB, score REAL, PRIMARY KEY (target, voter)) WITHOUT ROWID;
  CREATE TABLE voters (voter BLOB PRIMARY KEY, reach REAL, isBanned INTEGER) WITHOUT ROWID;
  CREATE TABLE trust (target BLOB PRIMARY KEY, weighted REAL, raw REAL, count INTEGER) WITHOUT ROWID`;

/** Like `exact`: a share that is taken out again leaves nothing behind. */
const sumOf = (value: string): string => `total(round(${value} * ${2 ** 32})) / ${2 ** 32}`;
const WEIGHTED = sumOf(`coalesce(reach, (SELECT reach FROM voters WHERE voter = x''), 0) * score`);
const BALLOTS = 'FROM ballots LEFT JOIN voters USING (voter) WHERE isBanned IS NOT 1';
const PAIR = 'target = unhex(:target) AND voter = unhex(:voter)';
const ADD_SHARE = `INSERT INTO trust
  SELECT target, :by * ${WEIGHTED}, :by * ${sumOf('score')}, :by * count(*) ${BALLOTS} AND ${PAIR} GROUP BY target
  ON CONFLICT DO UPDATE SET weighted = weighted + excluded.weighted, raw = raw + excluded.raw, count = count + excluded.count`;
const ELECT = `INSERT INTO ballots SELECT target, voter, score
  FROM (SELECT * FROM votes WHERE ${PAIR} ORDER BY at DESC, id LIMIT 1) WHERE passes AND score != 0`;
/** Adding 0 turns -0 into 0. */
const PAGE = `SELECT CAST(json_group_array(json_object(
    'agent_id', lower(hex(target)), 'weighted_score', round(weighted, 6) + 0, 'raw_score', round(raw, 6) + 0,
    'voter_count', count, 'sybil_factor_pow', 1
  )) AS BLOB) FROM (SELECT * FROM trust ORDER BY weighted DESC, target LIMIT ? OFFSET ?)`;

export class TrustGraph implements Book {
  readonly #dueTargets = new Set<string>();
  #weighedBy = '';
  /** The last page that was asked for, since the whole graph is too large to write out each time. */
  #written: { readonly page: string; readonly json: Uint8Array } | undefined;

  constructor(
    private readonly sql: Sql,
    private readonly offers: Offers,
  ) {}

  /** A vote that the gate withholds counts for nothing, but does not bring back the voter's earlier one. */
  count(row: Kept, by: 1 | -1): void {
    if (!row.stands) return;
    const { sql } = this;
    const [{ author: voter, at, id, passes }, { targets, score }] = [row, detailIn<VoteDetail>(row)];
    for (const target of targets) {
      const given = { target, voter, at, id, score, passes };
      sql(ADD_SHARE).run({ target, voter, by: -1 });
      sql(`DELETE FROM ballots WHERE ${PAIR}`).run(given);
      if (by < 0) sql(`DELETE FROM votes WHERE ${PAIR} AND at = :at AND id = unhex(:id)`).run(given);
      else
        sql('REPLACE INTO votes VALUES (unhex(:target), unhex(:voter), :at, unhex(:id), :score, :passes)').run(given);
      sql(ELECT).run(given);
      sql(ADD_SHARE).run({ target, voter, by: 1 });
      this.#dueTargets.add(target);
    }
  }

  settle(): void {
    for (const target of this.#dueTargets) {
      this.sql('DELETE FROM trust WHERE target = unhex(?) AND count = 0').run(target);
      this.offers.copyTrust(target);
      this.forget();
    }
    this.#dueTargets.clear();
  }

  forget(): void {
    this.#written = undefined;
  }

  weigh(weights: Weights): void {
    const { sql } = this;
    const digest = createHash('sha256').update(JSON.stringify(weights)).digest('hex');
    if (digest === this.#weighedBy) return;
    sql('DELETE FROM voters').run();
    const add = sql('REPLACE INTO voters VALUES (unhex(?), ?, ?)');
    add.run('', weights.usualReach, 0);
    for (const [voter, reach] of weights.reaches) add.run(voter, reach, 0);
    for (const voter of weights.banned) add.run(voter, 0, 1);
    sql('DELETE FROM trust').run();
    sql(`INSERT INTO trust SELECT target, ${WEIGHTED}, ${sumOf('score')}, count(*) ${BALLOTS} GROUP BY target`).run();
    this.offers.copyTrust();
    this.#weighedBy = digest;
    this.forget();
  }

  /** A JSON list, the highest weighted first. */
  page({ offset, limit }: Page): Uint8Array {
    const page = `${offset} ${limit}`;
    if (this.#written?.page !== page)
      this.#written = { page, json: this.sql<Uint8Array>(PAGE).pluck().get(limit, offset) as Uint8Array };
    // A copy, since bytes are moved to the thread that asked.
    return new Uint8Array(this.#written.json);
  }
}
