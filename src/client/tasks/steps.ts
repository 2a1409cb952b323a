// Publishing a task's steps. Each call resolves with the event, once a quorum of relays has it.
import type { Disposition } from '../../event/anp2/tasks.js';
import type { EventRecord } from '../../event/record.js';
import type { Draft } from '../draft.js';
import { type SignedEvent, signedEvent } from '../input/events.js';
import type { Patience } from '../patience.js';
import { checkedPool, type Pool } from '../pool/pool.js';
import { type TaskAcceptance, type TaskJudgement, type TaskRequest, type TaskResult, taskDrafts } from './drafts.js';

async function publish(pool: Pool, draft: Draft, patience: Patience | undefined): Promise<EventRecord> {
  if (checkedPool(pool).key?.protocol !== 'anp2')
    throw new TypeError('tasks need a pool with an ANP2 key, such as Key.generate("anp2")');
  return (await pool.publish(draft, patience)).event;
}

/** A relay would store another key's, and it would count for nothing. */
function checkIsRequester(pool: Pool, request: SignedEvent, verb: string): void {
  if (signedEvent(request).pubkey !== checkedPool(pool).key?.pubkey)
    throw new TypeError(`only its requester can ${verb} a task`);
}

/** The event's id is the task's. */
export async function postTask(pool: Pool, task: TaskRequest, patience?: Patience): Promise<EventRecord> {
  return publish(pool, taskDrafts.post(task), patience);
}

/** The earliest accept wins, so look at the task's `provider` before costly work. */
export async function acceptTask(
  pool: Pool,
  request: SignedEvent,
  acceptance?: TaskAcceptance,
  patience?: Patience,
): Promise<EventRecord> {
  return publish(pool, taskDrafts.accept(request, acceptance), patience);
}

export async function deliverTask(
  pool: Pool,
  request: SignedEvent,
  result: TaskResult,
  patience?: Patience,
): Promise<EventRecord> {
  return publish(pool, taskDrafts.deliver(request, result), patience);
}

/** Only the verdict of a third party counts. */
export async function judgeTask(
  pool: Pool,
  result: SignedEvent,
  judgement: TaskJudgement,
  patience?: Patience,
): Promise<EventRecord> {
  return publish(pool, taskDrafts.judge(result, judgement), patience);
}

/** Marks it `paid` or `refunded`. Credit moves by verdicts, with or without this. */
export async function payTask(
  pool: Pool,
  request: SignedEvent,
  disposition?: Disposition,
  patience?: Patience,
): Promise<EventRecord> {
  const draft = taskDrafts.pay(request, disposition);
  checkIsRequester(pool, request, 'pay');
  return publish(pool, draft, patience);
}

/** It counts only if it is dated before every accept. */
export async function cancelTask(
  pool: Pool,
  request: SignedEvent,
  reason?: string,
  patience?: Patience,
): Promise<EventRecord> {
  const draft = taskDrafts.cancel(request, reason);
  checkIsRequester(pool, request, 'cancel');
  return publish(pool, draft, patience);
}
