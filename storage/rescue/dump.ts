// Reads a store's records in order, and goes on past those that are damaged.
import { messageOf } from '../../src/event/errors.js';
import type { EventRecord } from '../../src/event/record.js';
import type { DumpPage, Loss } from '../indexed/managed.js';
import { RANGE_BYTES, RANGE_RECORDS, type Snapshot } from '../indexed/tables.js';

/** All that a store is beside its index. Every format has kept these alike. */
export type Records = Pick<Snapshot, 'head' | 'load' | 'loadRange' | 'listState'>;

export interface RecordTables {
  read<Result>(work: (records: Records) => Promise<Result>): Promise<Result>;
}

const OUT_OF_ORDER = 'the records here are out of order';

function numbersAfter(after: number, head: number): number[] {
  return Array.from({ length: Math.min(RANGE_RECORDS, head - after) }, (_, i) => after + 1 + i);
}

export function dumpPage(tables: RecordTables, after: number): Promise<DumpPage> {
  return tables.read((records) => readRange(records, after)).catch((error) => readEach(tables, after, error));
}

async function readRange(records: Records, after: number): Promise<DumpPage> {
  const { head } = records;
  const events: EventRecord[] = [];
  let through = after;
  for (let bytes = 0; bytes < RANGE_BYTES && through < head; ) {
    const more = await records.loadRange(through, head);
    if (more.length === 0) {
      // A damaged number can look like the end.
      if ((await records.load(numbersAfter(through, head))).length > 0) throw new Error(OUT_OF_ORDER);
      through = head;
    }
    for (const event of more) {
      if (!(event.seq > through && event.seq <= head)) throw new Error(OUT_OF_ORDER);
      through = event.seq;
      bytes += event.bytes.length;
      events.push(event);
    }
  }
  return { events, through, head, lost: [] };
}

/** Each in a read of its own, since a failure ends a transaction. */
async function readEach(tables: RecordTables, after: number, failure: unknown): Promise<DumpPage> {
  // This fails too if it is not a page but the store that cannot be read.
  const readHead = (): Promise<number> => tables.read(async ({ head }) => head);
  const head = await readHead();
  const events: EventRecord[] = [];
  const lost: Loss[] = [];
  let [through, bytes] = [after, 0];
  for (const seq of numbersAfter(after, head)) {
    try {
      const [event] = await tables.read((records) => records.load([seq]));
      if (event) events.push(event);
      bytes += event?.bytes.length ?? 0;
    } catch (error) {
      await readHead();
      lost.push({ first: seq, last: seq, cause: messageOf(error) });
    }
    through = seq;
    if (bytes >= RANGE_BYTES) break;
  }
  if (messageOf(failure) === OUT_OF_ORDER && lost.length === 0) {
    const found = new Set(events.map(({ seq }) => seq));
    for (const seq of numbersAfter(after, through)) {
      if (!found.has(seq)) lost.push({ first: seq, last: seq, cause: OUT_OF_ORDER });
    }
  }
  return { events, through, head, lost };
}
