import { EventRecord } from '../../src/event/record.js';
import { type PartRange, RANGE_BYTES, RANGE_RECORDS, type Snapshot } from '../indexed/tables.js';
import type { Run } from './statements.js';

/** The tables as one transaction sees them. */
export class PostgresSnapshot implements Snapshot {
  constructor(
    private readonly run: Run,
    readonly head: number,
    readonly mark: number,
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

  async loadParts(ids: readonly number[]): Promise<(Uint8Array | undefined)[]> {
    const rows = await this.run<[string, Buffer]>(
      'SELECT id, bytes FROM aether_parts WHERE id = ANY($1::bigint[])',
      ids,
    );
    const found = new Map(rows.map(([id, bytes]) => [Number(id), bytes]));
    return ids.map((id) => found.get(id));
  }

  async partsIn([first, last]: PartRange, limit: number): Promise<number[]> {
    const sql = 'SELECT id FROM aether_parts WHERE id BETWEEN $1 AND $2 LIMIT $3';
    return (await this.run<[string]>(sql, first, last, limit)).map(([id]) => Number(id));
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
