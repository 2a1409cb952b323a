import { writeUint } from '../../src/event/bytes/bytes.js';
import { EventRecord } from '../../src/event/record.js';
import { KEY_BYTES, type Keys, keyOf, NO_KEYS, type Span, TERM_BYTES, termAt } from '../indexed/keys.js';
import { RANGE_BYTES, RANGE_RECORDS, type Snapshot } from '../indexed/tables.js';
import { itemsIn, type Run } from './statements.js';

const JOINED = "string_agg(key, '' ORDER BY key)";

/** The tables as one transaction sees them. */
export class PostgresSnapshot implements Snapshot {
  constructor(
    private readonly run: Run,
    readonly head: number,
  ) {}

  async load(seqs: readonly number[]): Promise<EventRecord[]> {
    if (seqs.length === 0) return [];
    const rows = await this.run<[string, Buffer]>(
      'SELECT seq, record FROM aether_events WHERE seq = ANY($1::bigint[])',
      seqs,
    );
    const found = new Map(rows.map(([seq, record]) => [Number(seq), new EventRecord(record, Number(seq))]));
    return seqs.flatMap((seq) => found.get(seq) ?? []);
  }

  async loadRange(after: number, upTo: number): Promise<EventRecord[]> {
    const rows = await this.run<[string, Buffer]>(
      `SELECT seq, record FROM (
        SELECT seq, record, sum(length(record)) OVER (ORDER BY seq) - length(record) AS before
        FROM (SELECT * FROM aether_events WHERE seq > $1 AND seq <= $2 ORDER BY seq LIMIT ${RANGE_RECORDS}) AS page
      ) AS sized WHERE before < ${RANGE_BYTES} ORDER BY seq`,
      after,
      upTo,
    );
    return rows.map(([seq, record]) => new EventRecord(record, Number(seq)));
  }

  async scan(terms: readonly number[], { after, through }: Span, limit: number): Promise<Map<number, Keys>> {
    const items = Buffer.allocUnsafe(terms.length * TERM_BYTES);
    terms.forEach((term, i) => {
      writeUint(items, i * TERM_BYTES, TERM_BYTES, term);
    });
    const rows = await this.run<[Buffer]>(
      `SELECT found FROM ${itemsIn('$1', TERM_BYTES)} AS terms, LATERAL (
        SELECT ${JOINED} AS found FROM (
          SELECT key FROM aether_keys WHERE key > item || $2::bytea AND key <= item || $3::bytea ORDER BY key LIMIT $4
        ) AS first
      ) AS each WHERE found IS NOT NULL`,
      items,
      after,
      through,
      limit,
    );
    return new Map(rows.map(([keys]) => [termAt(keys, 0), keys]));
  }

  async termsBetween(low: number, high: number, limit: number): Promise<number[]> {
    const first = (after: string): string =>
      `(SELECT substring(key FOR ${TERM_BYTES}) FROM aether_keys WHERE key > ${after} AND key < $2 ORDER BY key LIMIT 1)`;
    const rows = await this.run<[Buffer]>(
      `WITH RECURSIVE terms(term) AS (
        SELECT ${first('$1')} UNION ALL SELECT ${first('term || $3::bytea')} FROM terms WHERE term IS NOT NULL
      ) SELECT term FROM terms WHERE term IS NOT NULL LIMIT $4`,
      keyOf(low),
      keyOf(high + 1),
      Buffer.alloc(KEY_BYTES, 255),
      limit + 1,
    );
    return rows.map(([term]) => termAt(term, 0));
  }

  async keysAfter(after: Uint8Array, limit: number): Promise<Keys> {
    const sql = `SELECT ${JOINED} FROM (SELECT key FROM aether_keys WHERE key > $1 ORDER BY key LIMIT $2) AS first`;
    return (await this.run<[Buffer | null]>(sql, after, limit))[0]?.[0] ?? NO_KEYS;
  }

  async missing(keys: Keys): Promise<Keys> {
    const sql = `SELECT string_agg(item, '') FROM ${itemsIn('$1', KEY_BYTES)} AS given WHERE (SELECT 1 FROM aether_keys WHERE key = item) IS NULL`;
    return (await this.run<[Buffer | null]>(sql, keys))[0]?.[0] ?? NO_KEYS;
  }

  async readState(key: string): Promise<string | undefined> {
    return (
      await this.run<[Buffer]>('SELECT value FROM aether_state WHERE key = $1', Buffer.from(key))
    )[0]?.[0].toString();
  }

  async listState(): Promise<[string, string][]> {
    return (await this.run<[Buffer, Buffer]>('SELECT key, value FROM aether_state')).map(([key, value]) => [
      key.toString(),
      value.toString(),
    ]);
  }
}
