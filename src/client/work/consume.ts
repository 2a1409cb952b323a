// Durable jobs: a relay keeps a group's place in its log, and hands each event out until a worker has settled it.
import { messageOf, quoted } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import { warnOnce } from '../../files/warn-once.js';
import { DEFAULT_DURABLE_TERMS, MAX_WAIT_MS, type Outcome } from '../../wire/work.js';
import type { Connection } from '../connection.js';
import { ConnectionError, PermanentError } from '../errors.js';
import { checkedFilters, type EventFilter, type Filters, readFilters } from '../filters.js';
import { GROUP_OPTIONS, type GroupOptions, groupName, randomName } from '../group-options.js';
import { optionReader } from '../input/options.js';
import { callback, classOf, count, period } from '../input/values.js';
import { type Deadline, PATIENCE, type Patience, patiently, whenImpatient } from '../patience.js';
import { type BackoffOptions, backoffMs } from '../pool/backoff.js';
import { Chores } from '../pool/chores.js';
import { type Cursors, readCursors, startOf, strayCursors } from '../pool/cursors.js';
import { readBackoff } from '../pool/options.js';
import { checkedPool, type Pool } from '../pool/pool.js';
import { Seen } from '../pool/seen.js';
import type { Inbox } from '../subscription.js';
import { Attendance } from './attendance.js';
import { LazySignal } from './lazy-signal.js';

export interface JobContext {
  /** From 1. Above that, part of the work may have been done already. */
  readonly attempt: number;
  /** Fires when the job is no longer this worker's: its connection was lost, or the consumer was closed. */
  readonly signal: AbortSignal;
}

export type JobHandler = (job: EventRecord, context: JobContext) => unknown;

export interface ConsumeOptions extends Patience, Pick<GroupOptions, 'chain'> {
  /** How many jobs run at once; 1 by default. */
  readonly concurrency?: number | undefined;
  /** Where a new group starts: `'0'`, or an earlier subscription's `cursors`. By default, from now. */
  readonly after?: Cursors | undefined;
  readonly maxAttempts?: number | undefined;
  /** How long a relay waits for a worker that has gone silent. A running handler keeps its job however long it takes. */
  readonly ackWaitMs?: number | undefined;
  /** The wait before a job that failed is tried again; from 1 s to a minute by default. */
  readonly backoff?: Partial<BackoffOptions> | undefined;
  /** Told each time that the handler throws. Without it, a line goes to the console. */
  readonly onFailure?: ((error: unknown, job: EventRecord, attempt: number) => void) | undefined;
  /** Told if consuming stops because every relay has refused. Without it, that is an unhandled rejection. */
  readonly onError?: ((error: Error) => void) | undefined;
}

export interface Consumer extends AsyncDisposable {
  /** Takes no more jobs, and resolves once those that it has are settled. */
  drain(): Promise<void>;
  /** Stops at once. The jobs that it has go to other workers. */
  close(): void;
}

const DEFAULT_BACKOFF: BackoffOptions = { firstMs: 1000, maxMs: 60_000 };

const readOptions = optionReader<ConsumeOptions & Deadline>(
  'consume',
  {
    ...PATIENCE,
    chain: GROUP_OPTIONS.chain,
    concurrency: count,
    after: readCursors,
    maxAttempts: count,
    ackWaitMs: period,
    backoff: readBackoff,
    onFailure: callback,
    onError: callback,
  },
  {
    guarded: ['chain'],
    ofAllowLists: 'it belongs in the filter',
    advice: { group: "the group's name is consume's second argument", durable: 'a consumer is always durable' },
  },
);

/** The group at one relay, for as long as one connection lasts. */
interface Source {
  readonly connection: Connection;
  readonly inbox: Inbox;
}

/** Several relays may hand this worker the same event. It runs once, and is settled at each. */
class Job extends LazySignal implements JobContext {
  readonly sources = new Set<Source>();

  constructor(
    readonly event: EventRecord,
    readonly attempt: number,
  ) {
    super();
  }
}

function settle({ connection, inbox }: Source, { id }: EventRecord, outcome: Outcome, delayMs?: number): void {
  connection.tell({ type: 'settle', subId: inbox.id, eventId: id, outcome, delayMs });
}

class GroupConsumer implements Consumer {
  readonly attendance: Attendance;
  readonly #memberId = randomName();
  readonly #sources = new Set<Source>();
  readonly #jobs = new Map<string, Job>();
  readonly #queue: Job[] = [];
  readonly #done = new Seen();
  readonly #chores = new Chores();
  readonly #reminder: ReturnType<typeof setInterval>;
  readonly #stopListening: (() => void)[];
  #running = 0;
  #isClosed = false;
  #draining: Promise<void> | undefined;

  constructor(
    private readonly pool: Pool,
    private readonly name: string,
    private readonly filters: EventFilter[],
    private readonly handler: JobHandler,
    private readonly options: ConsumeOptions,
  ) {
    const { ackWaitMs = DEFAULT_DURABLE_TERMS.ackWaitMs } = options;
    this.#reminder = setInterval(() => this.#remind(), Math.min(ackWaitMs, MAX_WAIT_MS) / 3);
    this.attendance = new Attendance(pool, (connection, started) => this.#attend(connection, started));
    this.#stopListening = [pool.closing, options.signal].map((signal) => whenImpatient({ signal }, () => this.close()));
    pool.services.add(this.drain);
  }

  readonly drain = (): Promise<void> => {
    this.#draining ??= this.#drain();
    return this.#draining;
  };

  close(): void {
    this.#isClosed = true;
    this.attendance.stop();
    for (const source of this.#sources) this.#drop(source, new ConnectionError('the consumer was closed'));
    clearInterval(this.#reminder);
    for (const stop of this.#stopListening) stop();
    this.pool.services.delete(this.drain);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.drain();
  }

  async #drain(): Promise<void> {
    this.attendance.stop();
    await Promise.all([...this.#sources].map(({ inbox }) => inbox.drain()));
    await this.attendance.over.catch(() => {});
    await this.#chores.finished();
    // The answer shows that the relay has the settles that went before.
    const leaving = [...this.#sources].map(({ connection, inbox }) => connection.unsubscribe(inbox.id));
    this.#sources.clear();
    await Promise.allSettled(leaving);
    this.close();
  }

  async #attend(connection: Connection, started: () => void): Promise<void> {
    const { chain, concurrency: maxPending = 1, maxAttempts, ackWaitMs } = this.options;
    const terms = {
      name: this.name,
      chain,
      durable: true,
      maxPending,
      maxAttempts,
      ackWaitMs: ackWaitMs && Math.ceil(ackWaitMs),
    };
    const strays = strayCursors(
      this.options.after,
      this.pool.members.map(({ url }) => url),
    );
    const [after] = startOf(this.options.after, connection.url, strays).cursors;
    const inbox = await connection.join(this.filters, { after }, { terms, id: this.#memberId, key: this.pool.key });
    const source = { connection, inbox };
    this.#sources.add(source);
    if (this.#isClosed) return this.close();
    if (this.#draining) void inbox.drain();
    started();
    try {
      for await (const event of inbox) this.#take(event, source);
    } catch (error) {
      this.#drop(source, error);
      throw error;
    }
    if (!this.#draining) this.#drop(source, new ConnectionError('the connection was closed'));
  }

  #take(event: EventRecord, source: Source): void {
    if (this.#done.has(event.id)) {
      settle(source, event, 'done');
      return;
    }
    const known = this.#jobs.get(event.id);
    const job = known && !known.isAborted ? known : new Job(event, source.inbox.attempt);
    job.sources.add(source);
    if (job === known) return;
    this.#jobs.set(event.id, job);
    this.#queue.push(job);
    this.#chores.begin();
    if (this.#running < (this.options.concurrency ?? 1)) void this.#work();
  }

  #drop(source: Source, reason: unknown): void {
    const { connection, inbox } = source;
    if (!this.#sources.delete(source)) return;
    if (inbox.wasDrained) connection.tell({ type: 'unsubscribe', subId: inbox.id });
    inbox.close();
    for (const job of this.#jobs.values()) if (job.sources.delete(source) && job.sources.size === 0) job.abort(reason);
  }

  async #work(): Promise<void> {
    this.#running++;
    for (let job = this.#queue.shift(); job; job = this.#queue.shift()) {
      const { event, sources } = job;
      const [outcome, delayMs] = await this.#run(job);
      for (const source of sources) settle(source, event, outcome, delayMs);
      if (this.#jobs.get(event.id) === job) this.#jobs.delete(event.id);
      this.#chores.end();
    }
    this.#running--;
  }

  async #run(job: Job): Promise<[Outcome, number?]> {
    const { event, attempt } = job;
    if (job.isAborted || this.#done.has(event.id)) return ['done'];
    try {
      await this.handler(event, job);
      // A handler that was told to stop may have returned with its work unfinished.
      if (!job.isAborted) this.#done.add(event.id);
      return ['done'];
    } catch (error) {
      const { backoff, onFailure = this.#warn } = this.options;
      // Apart, so that one that throws is reported like any other fault of the program's, and stops nothing here.
      if (!job.isAborted) queueMicrotask(() => onFailure(error, event, attempt));
      if (error instanceof PermanentError) return ['dead'];
      return ['retry', Math.min(Math.ceil(backoffMs({ ...DEFAULT_BACKOFF, ...backoff }, attempt - 1)), MAX_WAIT_MS)];
    }
  }

  readonly #warn = (error: unknown, { id }: EventRecord, attempt: number): void => {
    console.warn(`job ${id} of ${quoted(this.name)} failed at attempt ${attempt}: ${messageOf(error)}`);
  };

  #remind(): void {
    for (const { event, sources } of this.#jobs.values())
      for (const source of sources) settle(source, event, 'working');
  }
}

/**
 * Runs the handler for each stored event that matches, on one of the group's workers, until it returns without throwing.
 * Resolves once the group exists, so that nothing published from then on is missed.
 */
export async function consume(
  pool: Pool,
  name: string,
  given: Filters,
  handler: JobHandler,
  givenOptions?: ConsumeOptions,
): Promise<Consumer> {
  const group = groupName(name, "the group's name");
  const [options, filters] = [readOptions(givenOptions), readFilters(given)];
  // Calling one runs none of its body, so every job would pass for done.
  if (classOf(handler).endsWith('GeneratorFunction')) throw new TypeError("a job's handler must not be a generator");
  if (filters.some(({ limit }) => limit)) warnOnce("a durable group gets every match, so a filter's limit is ignored");
  if (options.after === undefined && filters.some(({ since }) => since !== undefined))
    warnOnce("a new durable group starts from now, whatever its since; give after: '0' for the jobs already stored");
  const { signal, timeoutMs, startedAt } = options;
  const deadline = checkedPool(pool).deadline({ signal, timeoutMs, startedAt });
  checkedFilters(filters);
  for (const each of [pool.closing, signal]) each?.throwIfAborted();
  const consumer = new GroupConsumer(pool, group, filters, callback(handler, 'the handler'), options);
  const { ready, over } = consumer.attendance;
  await pool.explained(patiently(ready, deadline)).catch((error: unknown) => {
    over.catch(() => {});
    consumer.close();
    throw error;
  });
  over.catch((error: Error) => {
    consumer.close();
    if (!options.onError) throw error;
    options.onError(error);
  });
  return consumer;
}
