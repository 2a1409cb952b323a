// A task's status, worked out here from its signed events, as a relay does.
import { ANP2_REVOKE_KIND } from '../../event/anp2/rules.js';
import {
  type Consensus,
  canTimeOut,
  courseOf,
  objectIn,
  type Step,
  statusAt,
  stepOf,
  TASK_KIND,
  TASK_KINDS,
  type TaskStatus,
} from '../../event/anp2/tasks.js';
import { isHex } from '../../event/bytes/bytes.js';
import { contentJson } from '../../event/json/content.js';
import type { EventRecord } from '../../event/record.js';
import type { EventFilter } from '../filters.js';
import { PAGE_EVENTS } from '../history.js';
import { type SignedEvent, signedEvent } from '../input/events.js';
import { MAX_TIMER_MS, type Patience, patiently } from '../patience.js';
import { checkedPool, type Pool } from '../pool/pool.js';

const MAX_HELD_BYTES = 64 * 1024 * 1024;

export interface TaskState {
  readonly id: string;
  readonly status: TaskStatus;
  /** Undefined until it has arrived. */
  readonly request: EventRecord | undefined;
  /** The request's. */
  readonly input: unknown;
  /** The author of the earliest accept. */
  readonly provider: string | undefined;
  /** The provider's earliest. */
  readonly result: EventRecord | undefined;
  /** That result's. */
  readonly output: unknown;
  readonly consensus: Consensus | undefined;
}

function idOf(task: string | SignedEvent): string {
  if (typeof task === 'string' && !task.trimStart().startsWith('{')) {
    if (isHex(task.toLowerCase(), 32)) return task.toLowerCase();
    throw new TypeError("a task's id must be 64 hex characters");
  }
  const { id, kind, protocol } = signedEvent(task, 'the task');
  if (protocol === 'anp2' && kind === TASK_KIND.request) return id;
  throw new TypeError(`a task is named by its id or by its request, an ANP2 event of kind ${TASK_KIND.request}`);
}

function filtersFor(id: string): EventFilter[] {
  const protocols = ['anp2'] as const;
  return [
    { protocols, ids: [id], kinds: [TASK_KIND.request] },
    { protocols, tags: { e: [id] }, kinds: [...TASK_KINDS], limit: PAGE_EVENTS },
  ];
}

class Thread {
  readonly #steps = new Map<string, Step & { readonly event: EventRecord }>();
  #bytes = 0;

  constructor(private readonly id: string) {}

  /** Returns whether it concerns the task. */
  take(event: EventRecord): boolean {
    const steps = this.#steps;
    const before = steps.size;
    if (event.kind === ANP2_REVOKE_KIND) {
      for (const [key, id = ''] of event.tags)
        if (key === 'e' && steps.get(id)?.author === event.pubkey) steps.delete(id);
    } else if (!steps.has(event.id)) {
      this.#bytes += event.bytes.length;
      if (before >= PAGE_EVENTS - 1 || this.#bytes > MAX_HELD_BYTES)
        throw new RangeError(
          `this task has ${PAGE_EVENTS} steps or ${MAX_HELD_BYTES} bytes, which is too many to follow`,
        );
      steps.set(event.id, { ...stepOf(event), event });
    }
    return steps.size !== before;
  }

  /** With the time in milliseconds at which the clock alone will change it, if it will. */
  get now(): [TaskState, number | undefined] {
    const { status: timeless, request, accepts, results, consensus } = courseOf(this.id, [...this.#steps.values()]);
    const status = statusAt(Math.floor(Date.now() / 1000), timeless, request?.deadline);
    const result = results[0]?.event;
    const state = {
      id: this.id,
      status,
      request: request?.event,
      input: request && objectIn(contentJson(request.event)).input,
      provider: accepts[0]?.author,
      result,
      output: result && objectIn(contentJson(result)).output,
      consensus,
    };
    const deadline = canTimeOut(status) ? request?.deadline : undefined;
    return [state, deadline === undefined ? undefined : 1000 * (Math.floor(deadline) + 1)];
  }
}

export async function readTask(pool: Pool, task: string | SignedEvent, patience?: Patience): Promise<TaskState> {
  const id = idOf(task);
  const thread = new Thread(id);
  for (const event of await checkedPool(pool).query(filtersFor(id), patience)) thread.take(event);
  return thread.now[0];
}

/**
 * Gives the task's state as it is, and again whenever that has changed; a slow reader gets the latest. No status is
 * final, so it goes on until the loop is left, the signal aborts or the pool closes. The timeout is for the first.
 */
export async function* watchTask(
  pool: Pool,
  task: string | SignedEvent,
  patience?: Patience,
): AsyncGenerator<TaskState, void> {
  const [id, deadline] = [idOf(task), checkedPool(pool).deadline(patience)];
  // A revocation names the step that it takes back, and not the task.
  const revocations: EventFilter = { protocols: ['anp2'], kinds: [ANP2_REVOKE_KIND], limit: 0 };
  const subscription = await pool.subscribe([...filtersFor(id), revocations], deadline);
  const thread = new Thread(id);
  let [isDue, isOver, wake] = [true, false, (): void => {}];
  const outdate = (): void => {
    isDue = true;
    wake();
  };
  const reading = (async (): Promise<void> => {
    for await (const event of subscription) if (thread.take(event)) outdate();
  })().finally(() => {
    isOver = true;
    wake();
  });
  let timer: ReturnType<typeof setTimeout> | undefined;
  try {
    // A failure of the reading says more than the closing that follows from it.
    const caughtUp = subscription.caughtUp.catch((error: unknown) => reading.then(() => Promise.reject(error)));
    reading.catch(() => {});
    await patiently(caughtUp, deadline);
    for (let last = ''; isDue || !isOver; ) {
      if (!isDue) {
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
        continue;
      }
      isDue = false;
      const [state, changesAt] = thread.now;
      clearTimeout(timer);
      if (changesAt !== undefined) timer = setTimeout(outdate, Math.min(changesAt - Date.now(), MAX_TIMER_MS));
      const summary = JSON.stringify([
        state.status,
        state.request?.id,
        state.provider,
        state.result?.id,
        state.consensus,
      ]);
      if (summary !== last) yield state;
      last = summary;
    }
    await reading;
  } finally {
    clearTimeout(timer);
    subscription.close();
  }
}
