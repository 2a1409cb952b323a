import { EventRecord } from '../../src/event/record.js';
import type { Database } from '../../src/files/sqlite/database.js';
import type { Statement } from '../../src/files/sqlite/statement.js';
import { wholeText } from '../../src/files/sqlite/statement.js';
import { FIRST_JOURNAL_PART, type PartRange, RANGE_BYTES, RANGE_RECORDS, type Snapshot } from '../indexed/tables.js';

/** As JSON, which keeps any text whole. */
export const LIST_STATE = 'SELECT json_array(key, value) FROM state';

type Joined = Statement<[string], [numbers: string, lengths: string, bytes: Uint8Array]>;

/** A call into SQLite and a buffer out of it each cost more than a row, so rows come joined into one blob. */
function joinedRows(db: Database, table: string, number: string, bytes: string): Joined {
  const columns = `json_group_array(t.${number}), json_group_array(octet_length(${bytes})), CAST(group_concat(${bytes}, '') AS BLOB)`;
  return db
    .prepare(`SELECT ${columns} FROM json_each(?) CROSS JOIN ${table} AS t ON t.${number} = value`)
    .raw() as Joined;
}

function loadJoined<Row>(
  rows: Joined,
  wanted: readonly number[],
  make: (bytes: Uint8Array, number: number) => Row,
): Row[] {
  const [found, lengths, joined] = rows.get(JSON.stringify(wanted)) as [string, string, Uint8Array];
  const numbers: number[] = JSON.parse(found);
  let at = 0;
  return (JSON.parse(lengths) as number[]).map((length, i) => {
    at += length;
    return make(joined.subarray(at - length, at), numbers[i] as number);
  });
}

export class SqliteSnapshot implements Snapshot {
  readonly #head: Statement<[], number>;
  readonly #mark: Statement<[], number | null>;
  readonly #load: Joined;
  readonly #loadRange: Statement<[number, number], [number, Uint8Array]>;
  readonly #loadParts: Joined;
  readonly #partsIn: Statement<[number, number, number], number>;
  readonly #readState: Statement<[Uint8Array], string>;
  readonly #listState: Statement<[], string>;

  #knownHead: number | undefined;

  constructor(db: Database) {
    const column = <Parameters extends unknown[], Value>(sql: string): Statement<Parameters, Value> =>
      db.prepare(sql).pluck() as Statement<Parameters, Value>;
    const row = <Parameters extends unknown[], Row>(sql: string): Statement<Parameters, Row> =>
      db.prepare(sql).raw() as Statement<Parameters, Row>;
    this.#head = column('SELECT max(head, coalesce((SELECT max(seq) FROM events), 0)) FROM meta');
    this.#mark = column(`SELECT max(id) FROM parts WHERE id >= ${FIRST_JOURNAL_PART}`);
    this.#load = joinedRows(db, 'events', 'seq', 'record');
    this.#loadRange = row('SELECT seq, record FROM events WHERE seq > ? AND seq <= ? ORDER BY seq');
    this.#loadParts = joinedRows(db, 'parts', 'id', 'bytes');
    this.#partsIn = column('SELECT id FROM parts WHERE id BETWEEN ? AND ? LIMIT ?');
    this.#readState = column('SELECT json_quote(value) FROM state WHERE key = CAST(? AS TEXT)');
    this.#listState = column(LIST_STATE);
  }

  /** For the start of each read or write, since the tables may have changed. */
  renewed(): this {
    this.#knownHead = undefined;
    return this;
  }

  get head(): number {
    this.#knownHead ??= this.#head.get() as number;
    return this.#knownHead;
  }

  get mark(): number {
    return this.#mark.get() ?? 0;
  }

  async load(seqs: readonly number[]): Promise<EventRecord[]> {
    return loadJoined(this.#load, seqs, (bytes, seq) => new EventRecord(bytes, seq));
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

  async loadParts(ids: readonly number[]): Promise<(Uint8Array | undefined)[]> {
    const found = new Map(loadJoined(this.#loadParts, ids, (bytes, id) => [id, bytes] as const));
    return ids.map((id) => found.get(id));
  }

  async partsIn([first, last]: PartRange, limit: number): Promise<number[]> {
    return this.#partsIn.all(first, last, limit);
  }

  async readState(key: string): Promise<string | undefined> {
    return JSON.parse(this.#readState.get(wholeText(key)) ?? 'null') ?? undefined;
  }

  async listState(): Promise<[string, string][]> {
    return this.#listState.all().map((pair) => JSON.parse(pair));
  }
}
