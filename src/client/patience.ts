import { TimeoutError } from './errors.js';
import type { Readers } from './input/options.js';
import { abortSignal, milliseconds, number } from './input/values.js';

export interface Patience {
  /** Once it aborts, the call rejects with its reason. What was already sent may still take effect. */
  readonly signal?: AbortSignal | undefined;
  readonly timeoutMs?: number | undefined;
}

/** Patience that the steps of one call share. */
export interface Deadline extends Patience {
  /** The reading of `performance.now()` from which `timeoutMs` counts. By default, each step's own start. */
  readonly startedAt?: number | undefined;
}

/** For every call that waits. */
export const PATIENCE: Readers<Deadline> = { signal: abortSignal, timeoutMs: milliseconds, startedAt: number };

/** About 25 days. A timer that is set for longer fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** A signal gets one listener however many calls share it, since Node warns of a leak past ten. */
const waitersBySignal = new WeakMap<AbortSignal, Set<() => void>>();

function tellWaiters(this: AbortSignal): void {
  for (const waiter of waitersBySignal.get(this) ?? []) waiter();
}

function whenAborted(signal: AbortSignal, waiter: () => void): () => void {
  const waiters = waitersBySignal.get(signal) ?? new Set();
  if (waiters.size === 0) {
    waitersBySignal.set(signal, waiters);
    signal.addEventListener('abort', tellWaiters);
  }
  waiters.add(waiter);
  return () => {
    if (waiters.delete(waiter) && waiters.size === 0) signal.removeEventListener('abort', tellWaiters);
  };
}

/** Calls `giveUp` once, on a timeout or an abort, and at once if it has aborted. Returns how to stop waiting. */
export function whenImpatient(deadline: Deadline, giveUp: (reason: Error) => void): () => void {
  const { signal, timeoutMs = Infinity, startedAt } = deadline;
  const stop = (): void => {
    clearTimeout(timer);
    stopListening?.();
  };
  const fail = (reason: Error): void => {
    stop();
    giveUp(reason);
  };
  const onTimeout = (): void => fail(new TimeoutError(`no answer within ${timeoutMs} ms`));
  const spentMs = startedAt === undefined ? 0 : Math.floor(performance.now() - startedAt);
  const timer = timeoutMs > MAX_TIMER_MS ? undefined : setTimeout(onTimeout, Math.max(timeoutMs - spentMs, 0));
  const stopListening = signal && whenAborted(signal, () => fail(signal.reason));
  if (signal?.aborted) fail(signal.reason);
  return stop;
}

/** `abandon` undoes the work if the caller stops waiting for it. */
export function patiently<Result>(work: Promise<Result>, patience: Deadline, abandon?: () => void): Promise<Result> {
  if (!patience.signal && patience.timeoutMs === undefined) return work;
  return new Promise((resolve, reject) => {
    const stop = whenImpatient(patience, (reason) => {
      reject(reason);
      abandon?.();
    });
    work.then(resolve, reject).finally(stop);
  });
}

/** Ends early, and quietly, if the signal aborts. */
export function pause(timeoutMs: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => whenImpatient({ timeoutMs, signal }, () => resolve()));
}
