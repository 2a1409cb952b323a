// The census's file, on a thread of its own so that neither its writes nor its questions hold up the event loop.
import { workerData } from 'node:worker_threads';
import { serveCalls } from '../../relay/threads/thread.js';
import { ViewFile } from '../view-file.js';
import { type Questions, questionsOn } from './questions.js';
import { type Batch, type Progress, type Row, type Setup, STATE } from './rows.js';
import { StateHashes } from './state-hashes.js';
import { CENSUS_SCHEMA, CensusTables } from './tables.js';

/** Most batches touch the same pages, which are then written once. */
const COMMIT_MS = 2000;

let commitTimer: NodeJS.Timeout | undefined;
const { path, terms }: Setup = workerData;
let current: { file: ViewFile; tables: CensusTables; questions: Questions; hashes: StateHashes } | undefined;

function opened(): NonNullable<typeof current> {
  if (!current) throw new Error("the file of ANP2's counts is not open");
  return current;
}

function drop(): void {
  const file = current?.file;
  current = undefined;
  file?.close();
}

/** A failure may have rolled back earlier batches too, so whoever sent those must open the file again. */
function writing(work: () => void): void {
  try {
    work();
  } catch (error) {
    drop();
    throw error;
  }
}

function commit(): void {
  clearTimeout(commitTimer);
  commitTimer = undefined;
  writing(() => current?.file.db.inTransaction && current.file.db.exec('COMMIT'));
}

const api = {
  open({ basis, anew }: { basis: string; anew: boolean }): {
    progress: Progress | undefined;
    warning: string | undefined;
  } {
    let warning: string | undefined;
    const open = (): ViewFile =>
      ViewFile.open({ path, schema: CENSUS_SCHEMA, basis: basis + JSON.stringify(terms) + CENSUS_SCHEMA }, (cause) => {
        warning = cause;
      });
    drop();
    if (anew) open().discard();
    const file = open();
    const tables = new CensusTables(file.db, terms);
    current = { file, tables, questions: questionsOn(tables), hashes: new StateHashes(tables) };
    return { progress: file.read('progress'), warning };
  },

  apply(batch: Batch): void {
    const { file, tables } = opened();
    writing(() => {
      if (!file.db.inTransaction) file.db.exec('BEGIN');
      tables.apply(batch);
      if (batch.progress) file.write('progress', batch.progress);
    });
    commitTimer ??= setTimeout(() => {
      try {
        commit();
      } catch {
        // The next call says that it is not open, and the work is done again.
      }
    }, COMMIT_MS);
  },

  rowsAt: (seqs: readonly number[]): Row[] => seqs.flatMap((seq) => opened().tables.rowAt(seq) ?? []),

  unsettledBy: (removed: readonly number[]) => opened().tables.unsettledBy(removed),

  /** The ids of the latest events in a state other than open or closed. */
  withheld: ({ state, limit }: { state: number; limit: number }): string[] =>
    opened()
      .tables.sql<string>(
        `SELECT lower(hex(id)) FROM events WHERE state = ? AND state > ${STATE.closed} ORDER BY at DESC LIMIT ?`,
      )
      .pluck()
      .all(state, limit),

  /** The next events that do not stand. */
  fallen: ({ after, limit }: { after: number; limit: number }): Pick<Row, 'seq' | 'id'>[] =>
    opened()
      .tables.sql<Pick<Row, 'seq' | 'id'>>(
        'SELECT seq, lower(hex(id)) AS id FROM events INDEXED BY events_fallen WHERE NOT stands AND seq > ? ORDER BY seq LIMIT ?',
      )
      .all(after, limit),

  /** `also` are events that count for this one question, since whoever asks may read them. */
  ask({ question, given, also }: { question: keyof Questions; given: unknown; also: readonly number[] }): unknown {
    const { file, tables, questions } = opened();
    if (also.length === 0) return questions[question](given as never);
    file.db.exec('SAVEPOINT also');
    try {
      writing(() => tables.apply({ rows: api.rowsAt(also).map((row) => ({ ...row, state: STATE.open, passes: 1 })) }));
      return questions[question](given as never);
    } finally {
      tables.trust.forget();
      if (current) file.db.exec('ROLLBACK TO also; RELEASE also');
    }
  },

  stateHash: (asOf: number) => opened().hashes.at(asOf),

  scrub(): void {
    commit();
    opened().file.scrub();
  },

  close(): void {
    commit();
    drop();
  },
};

export type CensusApi = typeof api;

serveCalls(api);
