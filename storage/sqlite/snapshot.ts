import type { Database, Statement } from 'better-sqlite3';
import { writeUint } from '../../src/event/bytes/bytes.js';
import { EventRecord } from '../../src/event/record.js';
import {
  comparePlaces,
  KEY_BYTES,
  KeyList,
  type Keys,
  keyOf,
  NO_KEYS,
  type Span,
  TERM_BYTES,
  termAt,
} from '../indexed/keys.js';
import { RANGE_BYTES, RANGE_RECORDS, type Snapshot } from '../indexed/tables.js';
import { stepsThrough } from './database.js';
import type { Tail } from './tail.js';

export interface PendingKeys {
  /** The keys that are not yet in the `keys` table, and perhaps some that are. */
  tails(): readonly Tail[];
  /** Puts them all there. Only the writing connection can. */
  fold?(): void;
}

/** With more terms than this, one call that finds which of them are in use is cheaper than a call for each. */
const FEW_TERMS = 2;

/** A call into SQLite and a buffer out of it each cost more than a row, so rows come joined into one blob. */
function joined(column: string): string {
  return `CAST(group_concat(${column}, '') AS BLOB)`;
}

export class SqliteSnapshot implements Snapshot {
  readonly #head: Statement<[], number>;
  readonly #load: Statement<[string], [string, string, Buffer | null]>;
  readonly #loadRange: Statement<[number, number], [number, Buffer]>;
  readonly #keysBetween: Statement<[Uint8Array, Uint8Array, number], Buffer | null>;
  readonly #termsInUse: Statement<[{ items: Uint8Array }], number>;
  readonly #missing: Statement<[{ items: Keys }], Buffer | null>;
  readonly #readState: Statement<[string], string>;
  readonly #listState: Statement<[], [string, string]>;

  constructor(
    db: Database,
    private readonly pending: PendingKeys,
  ) {
    const column = <Parameters extends unknown[], Value>(sql: string): Statement<Parameters, Value> =>
      db.prepare(sql).pluck() as Statement<Parameters, Value>;
    const row = <Parameters extends unknown[], Row>(sql: string): Statement<Parameters, Row> =>
      db.prepare(sql).raw() as Statement<Parameters, Row>;
    this.#head = column('SELECT max(head, coalesce((SELECT max(seq) FROM events), 0)) FROM meta');
    this.#load = row(`
      SELECT json_group_array(seq), json_group_array(octet_length(record)), ${joined('record')}
      FROM json_each(?) CROSS JOIN events ON seq = value`);
    this.#loadRange = row('SELECT seq, record FROM events WHERE seq > ? AND seq <= ? ORDER BY seq');
    // The unary plus keeps SQLite from preparing the statement again for each value of the limit.
    this.#keysBetween = column(`
      SELECT ${joined('key')} FROM (SELECT key FROM keys WHERE key > ? AND key <= ? ORDER BY key LIMIT +?)`);
    const term = `substr(:items, i, ${TERM_BYTES})`;
    this.#termsInUse = column(`${stepsThrough(TERM_BYTES)} SELECT i / ${TERM_BYTES} FROM at
      WHERE (SELECT substr(key, 1, ${TERM_BYTES}) FROM keys WHERE key > ${term} ORDER BY key LIMIT 1) = ${term}`);
    const key = `substr(:items, i, ${KEY_BYTES})`;
    this.#missing = column(`${stepsThrough(KEY_BYTES)} SELECT ${joined(key)} FROM at WHERE ${key} NOT IN keys`);
    this.#readState = column('SELECT value FROM state WHERE key = ?');
    this.#listState = row('SELECT key, value FROM state');
  }

  get head(): number {
    return this.#head.get() as number;
  }

  async load(seqs: readonly number[]): Promise<EventRecord[]> {
    const [found, lengths, records] = this.#load.get(JSON.stringify(seqs)) as [string, string, Buffer];
    const foundSeqs: number[] = JSON.parse(found);
    let at = 0;
    return (JSON.parse(lengths) as number[]).map((length, i) => {
      at += length;
      return new EventRecord(records.subarray(at - length, at), foundSeqs[i]);
    });
  }

  async loadRange(after: number, upTo: number): Promise<EventRecord[]> {
    const events: EventRecord[] = [];
    let bytes = 0;
    for (const [seq, record] of this.#loadRange.iterate(after, upTo)) {
      bytes += record.length;
      if (events.push(new EventRecord(record, seq)) === RANGE_RECORDS || bytes >= RANGE_BYTES) break;
    }
    return events;
  }

  async scan(terms: readonly number[], span: Span, limit: number): Promise<Map<number, Keys>> {
    const found = new Map<number, Keys>();
    for (const term of terms.length > FEW_TERMS ? this.#inUse(terms) : terms) {
      const keys = this.#keysBetween.get(keyOf(term, span.after), keyOf(term, span.through), limit);
      if (keys) found.set(term, keys);
    }
    for (const tail of this.pending.tails()) {
      for (const term of terms) {
        const recent = tail.scan(term, span, limit);
        if (recent) found.set(term, union(found.get(term) ?? NO_KEYS, recent, limit));
      }
    }
    return found;
  }

  async termsBetween(low: number, high: number, limit: number): Promise<number[]> {
    const found = new Set<number>();
    const end = keyOf(high + 1);
    let key = this.#keysBetween.get(keyOf(low), end, 1);
    for (; key && found.size <= limit; key = this.#keysBetween.get(keyOf(termAt(key, 0) + 1), end, 1)) {
      found.add(termAt(key, 0));
    }
    for (const tail of this.pending.tails()) tail.termsBetween(low, high, found);
    return [...found];
  }

  async keysAfter(after: Uint8Array, limit: number): Promise<Keys> {
    this.pending.fold?.();
    return this.#keysBetween.get(after, Buffer.alloc(KEY_BYTES, 255), limit) ?? NO_KEYS;
  }

  async missing(items: Keys): Promise<Keys> {
    this.pending.fold?.();
    return (items.length > 0 && this.#missing.get({ items })) || NO_KEYS;
  }

  async readState(key: string): Promise<string | undefined> {
    return this.#readState.get(key);
  }

  async listState(): Promise<[string, string][]> {
    return this.#listState.all();
  }

  #inUse(terms: readonly number[]): number[] {
    const items = Buffer.allocUnsafe(terms.length * TERM_BYTES);
    terms.forEach((term, i) => {
      writeUint(items, i * TERM_BYTES, TERM_BYTES, term);
    });
    return this.#termsInUse.all({ items }).map((i) => terms[i] as number);
  }
}

/** The first `limit` keys of two sorted runs, each key once. */
function union(a: Keys, b: Keys, limit: number): Keys {
  if (a.length === 0) return b;
  const list = new KeyList(Math.min(limit, (a.length + b.length) / KEY_BYTES));
  for (let aAt = 0, bAt = 0, left = limit; left > 0 && (aAt < a.length || bAt < b.length); left--) {
    const order = aAt === a.length ? 1 : bAt === b.length ? -1 : comparePlaces(a, aAt, b, bAt);
    list.copy(order <= 0 ? a : b, order <= 0 ? aAt : bAt);
    if (order <= 0) aAt += KEY_BYTES;
    if (order >= 0) bAt += KEY_BYTES;
  }
  return list.keys;
}
