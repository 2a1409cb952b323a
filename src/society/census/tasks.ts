// Every task's status and settlement. When a step comes or goes, its task is worked out anew from all its steps, so the
// order of arrival cannot matter. What the clock changes is left to the questions.

import {
  canTimeOut,
  courseOf,
  type Step,
  statusAt,
  TASK_KIND,
  TASK_STATUSES,
  type TaskStatus,
} from '../../event/anp2/tasks.js';
import { wholeText } from '../../files/sqlite/statement.js';
import { type CreditTerms, settlementOf } from '../credit.js';
import { type Entry, newestFirst } from '../ledger/entry.js';
import { MAX_FACTS } from '../ledger/facts.js';
import { Accounts } from './accounts.js';
import { type Book, detailIn, isShown, type Kept, type Sql } from './book.js';
import { mark, type TaskDetail } from './details.js';

export const TASKS_SCHEMA = `
  CREATE TABLE steps (task INTEGER, seq INTEGER, PRIMARY KEY (task, seq)) WITHOUT ROWID;
  CREATE TABLE tasks (
    seq INTEGER PRIMARY KEY, at INTEGER, capability TEXT, status INTEGER, deadline REAL, payee TEXT, lockedUntil REAL
  );
  CREATE INDEX tasks_by_status ON tasks (status, at, deadline);
  CREATE INDEX tasks_by_capability ON tasks (capability, status, at, deadline);
  CREATE TABLE wanted (mark TEXT, at INTEGER, seq INTEGER, deadline REAL, PRIMARY KEY (mark, at, seq)) WITHOUT ROWID;
  CREATE TABLE unjudged (author BLOB, at INTEGER, seq INTEGER, PRIMARY KEY (author, at, seq)) WITHOUT ROWID`;

type StoredStep = Step & TaskDetail & { readonly seq: number };

/** What its steps make of a request. */
interface Outcome {
  readonly status: number;
  readonly payee: string | null;
  readonly lockedUntil: number | null;
}

export interface ListedTask extends Entry {
  readonly capability: string | null;
  readonly status: TaskStatus;
}

export interface TaskSearch {
  readonly capability: string | undefined;
  readonly status: TaskStatus | undefined;
  readonly now: number;
  readonly limit: number;
}

export interface Lately {
  readonly agent: string;
  readonly since: number;
  readonly limit: number;
}

const PENDING = TASK_STATUSES.indexOf('pending');
const ENTRY = 'lower(hex(id)) AS id, lower(hex(author)) AS author, events.at';
const STEPS = `SELECT seq, ${ENTRY}, kind, detail FROM steps CROSS JOIN events USING (seq) WHERE task = ?`;
const FORGET_RESULT = 'DELETE FROM unjudged WHERE author = unhex(?) AND at = ? AND seq = ?';

/** Ids may share one, which costs a read: each step names its tasks in full. */
function keyOf(id: string): number {
  return Number.parseInt(id.slice(0, 12), 16);
}

function storedStep(row: Pick<Kept, 'seq' | 'id' | 'author' | 'kind' | 'at' | 'detail'>): StoredStep {
  const { seq, id, author, kind, at } = row;
  return { seq, id, author, kind, at, ...detailIn<TaskDetail>(row) };
}

export class Tasks implements Book {
  readonly accounts: Accounts;
  readonly #due = new Set<string>();

  constructor(
    private readonly sql: Sql,
    private readonly terms: CreditTerms,
  ) {
    this.accounts = new Accounts(sql, terms);
  }

  count(row: Kept, by: 1 | -1): void {
    if (!isShown(row)) return;
    const step = storedStep(row);
    const { seq, kind, threads, named } = step;
    const link = by > 0 ? 'INSERT OR IGNORE INTO steps VALUES (?, ?)' : 'DELETE FROM steps WHERE task = ? AND seq = ?';
    for (const id of kind === TASK_KIND.request ? [step.id] : new Set(threads.concat(named ?? []))) {
      this.sql(link).run(keyOf(id), seq);
      this.#due.add(id);
    }
    if (by < 0 && kind === TASK_KIND.request) this.#file(step, undefined);
    if (by < 0 && kind === TASK_KIND.result) this.sql(FORGET_RESULT).run(step.author, step.at, seq);
  }

  settle(): void {
    for (const id of this.#due) this.#workOut(id);
    this.#due.clear();
    this.accounts.settle();
  }

  /** Newest first. */
  list({ capability, status: wanted, now, limit }: TaskSearch): ListedTask[] {
    const read = this.sql<Omit<ListedTask, 'status'> & { deadline: number }>(
      `SELECT ${ENTRY}, json_quote(capability) AS capability, deadline FROM tasks CROSS JOIN events USING (seq)
      WHERE ${capability === undefined ? '' : 'tasks.capability = CAST(:capability AS TEXT) AND'} status = :status
      AND (:isLate IS NULL OR (deadline < :now) = :isLate) ORDER BY tasks.at DESC, 1 LIMIT :limit`,
    );
    const found = TASK_STATUSES.flatMap((status, number) => {
      const fits = !wanted || (wanted === 'timed_out' ? canTimeOut(status) : wanted === status);
      const isLate = wanted && canTimeOut(status) ? Number(wanted === 'timed_out') : null;
      const rows = fits ? read.all({ capability: wholeText(capability), status: number, isLate, now, limit }) : [];
      return rows.map(({ deadline, ...task }) => ({
        ...task,
        capability: JSON.parse(task.capability as string),
        status: statusAt(now, status, deadline),
      }));
    });
    return found.sort(newestFirst).slice(0, limit);
  }

  /** The ids of others' pending requests for one of these capabilities or for the agent itself, newest first. */
  openTo({ agent, since, limit }: Lately, capabilities: readonly string[], now: number): string[] {
    const read = this.sql<Entry>(
      `SELECT ${ENTRY} FROM wanted CROSS JOIN events USING (seq)
      WHERE mark = ? AND wanted.at >= ? AND deadline >= ? AND author != unhex(?) ORDER BY wanted.at DESC, 1 LIMIT ?`,
    );
    const marks = [mark('agent', agent), ...capabilities.map((name) => mark('topic', name))];
    const found = marks.flatMap((each) => read.all(each, since, now, agent, limit)).sort(newestFirst);
    return [...new Set(found.map(({ id }) => id))].slice(0, limit);
  }

  /** The agent's results whose tasks have no consensus, newest first. */
  unjudged({ agent, since, limit }: Lately): { id: string; at: number; task: string }[] {
    return this.sql<{ id: string; at: number; task: string }>(
      `SELECT lower(hex(id)) AS id, events.at, detail ->> 'first' AS task FROM unjudged CROSS JOIN events USING (seq)
      WHERE unjudged.author = unhex(?) AND unjudged.at >= ? ORDER BY unjudged.at DESC, 1 LIMIT ?`,
    ).all(agent, since, limit);
  }

  #stepsOf(id: string): StoredStep[] {
    const read = (order: string): Kept[] => this.sql<Kept>(`${STEPS} ${order} LIMIT ${MAX_FACTS}`).all(keyOf(id));
    const rows = read('');
    return (rows.length < MAX_FACTS ? rows : read(`ORDER BY kind != ${TASK_KIND.request}, at, id`)).map(storedStep);
  }

  #workOut(id: string): void {
    const steps = this.#stepsOf(id);
    const { request, status, consensus } = courseOf(id, steps);
    const note = consensus ? FORGET_RESULT : 'INSERT OR IGNORE INTO unjudged VALUES (unhex(?), ?, ?)';
    for (const { kind, first, author, at, seq } of steps)
      if (kind === TASK_KIND.result && first === id) this.sql(note).run(author, at, seq);
    if (!request) return;
    const { payee = null, lockedUntil = null } = settlementOf(request, steps, this.terms);
    this.#file(request, { status: TASK_STATUSES.indexOf(status), payee, lockedUntil });
  }

  #file(request: StoredStep, outcome: Outcome | undefined): void {
    const { sql, accounts } = this;
    const { seq, at, capability = null, deadline = Infinity, wants = [] } = request;
    const old = sql<Outcome>('SELECT status, payee, lockedUntil FROM tasks WHERE seq = ?').get(seq);
    const changes = (field: keyof Outcome): boolean => (old?.[field] ?? null) !== (outcome?.[field] ?? null);
    if (!changes('status') && !changes('payee') && !changes('lockedUntil')) return;
    if (changes('payee') && old?.payee) accounts.pay(request, old.payee, -1);
    if (changes('payee') && outcome?.payee) accounts.pay(request, outcome.payee, 1);
    if (changes('lockedUntil')) accounts.lock(request, old?.lockedUntil ?? null, outcome?.lockedUntil ?? null);
    for (const each of changes('status') ? wants : []) {
      if (outcome?.status === PENDING) sql('INSERT INTO wanted VALUES (?, ?, ?, ?)').run(each, at, seq, deadline);
      if (old?.status === PENDING) sql('DELETE FROM wanted WHERE mark = ? AND at = ? AND seq = ?').run(each, at, seq);
    }
    if (!outcome) sql('DELETE FROM tasks WHERE seq = ?').run(seq);
    else {
      const { status, payee, lockedUntil } = outcome;
      sql('REPLACE INTO tasks VALUES (?, ?, CAST(? AS TEXT), ?, ?, ?, ?)').run(
        seq,
        at,
        wholeText(capability),
        status,
        deadline,
        payee,
        lockedUntil,
      );
    }
  }
}
