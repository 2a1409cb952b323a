import { messageOf } from '../../src/event/errors.js';
import { EventRecord } from '../../src/event/record.js';
import type { Database } from '../../src/files/sqlite/database.js';
import { isDamage } from '../../src/files/sqlite/faults.js';
import { RANGE_BYTES, RANGE_RECORDS } from '../indexed/tables.js';
import { isSoundTombstone, isTombstone } from '../indexed/tombstone.js';
import type { Records } from '../rescue/dump.js';
import type { RescueTables } from '../rescue/open.js';
import { bytesAt } from '../room/disk.js';
import { openDatabase } from './database.js';
import { Leaves } from './leaves.js';
import { readFormat } from './migrations.js';
import { LIST_STATE } from './snapshot.js';
import { hasNoRoomToShare } from './space.js';

const HEAD = 'SELECT max(head, coalesce((SELECT max(seq) FROM events), 0)) FROM meta';

/** Gives the error in place of the result, if it is one of damage. */
function unlessDamaged<Result>(work: () => Result): Result | Error {
  try {
    return work();
  } catch (error) {
    if (isDamage(error)) return error as Error;
    throw error;
  }
}

function isRecord(bytes: Uint8Array): boolean {
  try {
    const event = new EventRecord(bytes);
    return isTombstone(event) ? isSoundTombstone(event) : event.hasValidId();
  } catch {
    return false;
  }
}

export async function openRescue(path: string): Promise<RescueTables> {
  const db = unlessDamaged(() => openDatabase(path, hasNoRoomToShare(path), false));
  if (db instanceof Error) return fromLeaves(path, undefined, db);
  try {
    // This also lets SQLite read a file that is shorter than its header says.
    db.pragma('writable_schema = ON');
    const fault = unlessDamaged(() => {
      readFormat(db);
      db.prepare(HEAD).get();
      const found = db.pragma<string>('quick_check(events)');
      return found === 'ok' ? undefined : new Error(found.split('\n').find((line) => !line.startsWith('***')));
    });
    return fault ? fromLeaves(path, db, fault) : tablesOf(db, soundRecords(db), []);
  } catch (error) {
    db.close();
    throw error;
  }
}

function tablesOf(db: Database | undefined, records: Records, damage: string[], leaves?: Leaves): RescueTables {
  const id = attempt(() => db?.prepare<[], string>('SELECT id FROM meta').pluck().get());
  return {
    id,
    damage,
    read: (work) => work(records),
    async close() {
      db?.close();
      leaves?.close();
    },
  };
}

function attempt<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

function loadOne(db: Database): (seq: number) => Uint8Array | undefined {
  const statement = db.prepare<[number], Uint8Array>('SELECT record FROM events WHERE seq = ?').pluck();
  return (seq) => statement.get(seq);
}

function recordsAt(seqs: readonly number[], get: (seq: number) => Uint8Array | undefined): EventRecord[] {
  return seqs.flatMap((seq) => {
    const bytes = get(seq);
    return bytes ? new EventRecord(bytes, seq) : [];
  });
}

function stateOf(db: Database): [string, string][] {
  return db
    .prepare<[], string>(LIST_STATE)
    .pluck()
    .all()
    .map((pair) => JSON.parse(pair));
}

function soundRecords(db: Database): Records {
  const range = db
    .prepare<[number], [number, Uint8Array]>('SELECT seq, record FROM events WHERE seq > ? ORDER BY seq')
    .raw();
  const get = loadOne(db);
  return {
    head: db.prepare<[], number>(HEAD).pluck().get() as number,
    load: async (seqs) => recordsAt(seqs, get),
    async loadRange(after) {
      const events: EventRecord[] = [];
      let bytes = 0;
      for (const [seq, record] of range.iterate(after)) {
        bytes += record.length;
        if (events.push(new EventRecord(record, seq)) === RANGE_RECORDS || bytes >= RANGE_BYTES) break;
      }
      return events;
    },
    listState: async () => stateOf(db),
  };
}

/** Each record is asked of SQLite, which also knows its log, and failing that looked for among the file's pages. */
function fromLeaves(path: string, db: Database | undefined, fault: Error): RescueTables {
  attempt(() => db?.pragma('wal_checkpoint(TRUNCATE)'));
  const hasLog = bytesAt(`${path}-wal`) > 0;
  const leaves = new Leaves(path, isRecord);
  const highest = (sql: string): number => attempt(() => db?.prepare<[], number>(sql).pluck().get()) ?? 0;
  const head = Math.max(leaves.last, highest('SELECT head FROM meta'), highest('SELECT max(seq) FROM events'));
  const ask = db && attempt(() => loadOne(db));
  if (!ask && head === 0) {
    leaves.close();
    throw fault;
  }
  const get = (seq: number): Uint8Array | undefined => {
    const known = ask ? unlessDamaged(() => ask(seq)) : undefined;
    // With a log, a record that SQLite does not have may have been removed there.
    if (known === undefined) return ask && hasLog ? undefined : leaves.get(seq);
    if (!(known instanceof Error)) return known;
    const found = leaves.get(seq);
    if (!found) throw known;
    return found;
  };
  const records: Records = {
    head,
    load: async (seqs) => recordsAt(seqs, get),
    loadRange: () => Promise.reject(fault),
    listState: async () => (db ? stateOf(db) : Promise.reject(fault)),
  };
  return tablesOf(db, records, [messageOf(fault)], leaves);
}
