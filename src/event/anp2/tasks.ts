// What ANP2's task events say, and the status that they add up to. The relay and the SDK both go by this.
import { isHex } from '../bytes/bytes.js';
import { contentJson } from '../json/content.js';
import { isObject, type JsonObject } from '../json/json.js';
import type { EventRecord } from '../record.js';
import { nsToSeconds } from '../time.js';

export const TASK_KIND = { request: 50, accept: 51, result: 52, verdict: 53, payment: 54, cancel: 55 } as const;
export const TASK_KINDS: ReadonlySet<number> = new Set(Object.values(TASK_KIND));
export const VERDICTS = ['passed', 'failed', 'disputed'] as const;
export const DISPOSITIONS = ['release', 'refund'] as const;
/** The census stores their places, so those keep their meaning. */
export const TASK_STATUSES = [
  'unknown',
  'pending',
  'accepted',
  'timed_out',
  'completed',
  'verified',
  'disputed',
  'paid',
  'refunded',
  'cancelled',
] as const;
export const CREDIT_METHOD = 'anp2_credit';
/** An event is a step of the tasks in its first this many `e` tags. */
const MAX_THREADS = 100;

export type Verdict = (typeof VERDICTS)[number];
export type Disposition = (typeof DISPOSITIONS)[number];
export type TaskStatus = (typeof TASK_STATUSES)[number];

/** What an event says about tasks. A field of the wrong type is absent. */
export interface Said {
  /** The ids in its `e` tags. */
  readonly threads: readonly string[];
  /** The one in the first. */
  readonly first?: string | undefined;
  /** Its content's `task_id`. */
  readonly named?: string | undefined;
  readonly verdict?: Verdict | undefined;
  readonly score?: number | undefined;
  readonly disposition?: Disposition | undefined;
  readonly deadline?: number | undefined;
  /** Of a request that is paid in credit. */
  readonly amount?: number | undefined;
}

export interface Step extends Said {
  readonly id: string;
  readonly author: string;
  readonly kind: number;
  /** Seconds. */
  readonly at: number;
}

export interface Consensus {
  readonly verdict: Verdict;
  readonly score: number | null;
  readonly verifierCount: number;
}

/** A task's steps by their part in it, each list earliest first. */
export interface Course<Item> {
  /** As if no deadline had passed; `statusAt` adds the clock. */
  readonly status: TaskStatus;
  readonly request: Item | undefined;
  readonly accepts: Item[];
  /** The provider's only. */
  readonly results: Item[];
  readonly verdicts: Item[];
  readonly payments: Item[];
  readonly cancels: Item[];
  readonly consensus: Consensus | undefined;
}

export function objectIn(value: unknown): JsonObject {
  return isObject(value) ? value : {};
}

export function numberIn(value: unknown): number | undefined {
  return Number.isFinite(value) ? (value as number) : undefined;
}

/** Undefined unless the request is paid in credit, and NaN if it then has no amount that can be. */
export function creditOffered(content: JsonObject): number | undefined {
  const { payment_method: method, amount } = objectIn(content.reward);
  if (method !== CREDIT_METHOD) return undefined;
  const number = typeof amount === 'string' && /^\d+$/.test(amount) ? Number(amount) : amount;
  return typeof number === 'number' && number >= 0 && number <= Number.MAX_SAFE_INTEGER
    ? Math.floor(number)
    : Number.NaN;
}

export function saidBy(event: EventRecord, content = objectIn(contentJson(event))): Said {
  if (event.kind === TASK_KIND.request) {
    const deadline = numberIn(objectIn(content.constraints).deadline_unix);
    return { threads: [], deadline, amount: numberIn(creditOffered(content)) };
  }
  const idIn = (value: unknown): string | undefined => (isHex(value, 32) ? value : undefined);
  const values = event.tags.flatMap(([key, value]) => (key === 'e' && value !== undefined ? value : []));
  return {
    threads: [...new Set(values.slice(0, MAX_THREADS).filter(idIn))],
    first: idIn(values[0]),
    named: idIn(content.task_id),
    verdict: VERDICTS.find((word) => word === content.verdict),
    score: numberIn(content.score),
    disposition: DISPOSITIONS.find((word) => word === content.disposition),
  };
}

/** For an event of one of the task kinds. */
export function stepOf(event: EventRecord): Step {
  return { id: event.id, author: event.pubkey, kind: event.kind, at: nsToSeconds(event.createdAt), ...saidBy(event) };
}

export function earliestFirst(a: Pick<Step, 'at' | 'id'>, b: Pick<Step, 'at' | 'id'>): number {
  return a.at - b.at || (a.id < b.id ? -1 : a.id > b.id ? 1 : 0);
}

function consensusOf(votes: readonly Step[]): Consensus | undefined {
  if (votes.length === 0) return undefined;
  const counts = VERDICTS.map((word) => votes.filter(({ verdict }) => verdict === word).length);
  const leaders = VERDICTS.filter((_, i) => counts[i] === Math.max(...counts));
  const scores = votes.flatMap(({ score }) => score ?? []);
  return {
    verdict: leaders.length === 1 ? (leaders[0] as Verdict) : 'disputed',
    score: numberIn(scores.reduce((sum, score) => sum + score, 0) / scores.length) ?? null,
    verifierCount: votes.length,
  };
}

/** `steps` may be in any order, and may include other tasks'. */
export function courseOf<Item extends Step>(id: string, steps: readonly Item[]): Course<Item> {
  const request = steps.find((step) => step.id === id && step.kind === TASK_KIND.request);
  const thread = steps.filter(({ threads }) => threads.includes(id)).sort(earliestFirst);
  const all = (kind: number): Item[] => thread.filter((step) => step.kind === kind);
  const [accepts, verdicts] = [all(TASK_KIND.accept), all(TASK_KIND.verdict)];
  const [payments, cancels] = [all(TASK_KIND.payment), all(TASK_KIND.cancel)];
  const [requester, provider] = [request?.author, accepts[0]?.author];
  const results = all(TASK_KIND.result).filter(({ author }) => author === provider);
  const consensus = consensusOf(
    verdicts.filter(({ verdict, author }) => verdict && author !== requester && author !== provider),
  );
  const disposition = payments.findLast(({ author }) => author === requester)?.disposition;
  const status = (): TaskStatus => {
    if (cancels.some(({ author, at }) => author === requester && at < (accepts[0]?.at ?? Infinity))) return 'cancelled';
    if (disposition) return disposition === 'release' ? 'paid' : 'refunded';
    if (consensus) return consensus.verdict === 'disputed' ? 'disputed' : 'verified';
    if (results.length > 0) return 'completed';
    return accepts.length > 0 ? 'accepted' : request ? 'pending' : 'unknown';
  };
  return { status: status(), request, accepts, results, verdicts, payments, cancels, consensus };
}

export function canTimeOut(status: TaskStatus): boolean {
  return status === 'pending' || status === 'accepted';
}

/** Times are seconds. */
export function statusAt(now: number, status: TaskStatus, deadline = Infinity): TaskStatus {
  return canTimeOut(status) && now > deadline ? 'timed_out' : status;
}
