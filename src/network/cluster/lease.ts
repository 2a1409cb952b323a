import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { backstageOf } from '../../relay/backstage.js';
import type { Relay } from '../../relay/relay.js';

const RENEW_MS = 1000;
/** A lease that has not changed for this long, by the watcher's own clock, is free. Its holder gives up in half of that. */
const LEASE_MS = 6000;
const FREE = '';

type Stop = () => Promise<void>;

/** Runs a job on one node at a time, and on a store that is not shared, simply here. Returns how to stop. */
export async function onOneNode(relay: Relay, name: string, start: () => Promise<Stop>): Promise<Stop> {
  const [{ store }, { report }] = [backstageOf(relay), relay];
  const { shared } = store;
  if (!shared) return start();
  const [key, leaving] = [`lease.${name}`, new AbortController()];
  let [own, seen, seenAt] = [FREE, FREE, 0];
  /** It starts and stops beside the renewals, which must go on however long that takes. */
  let job: Promise<Stop | undefined> | undefined;
  let stopped: Promise<void> = Promise.resolve();
  let hasFailed = false;
  let expiry: NodeJS.Timeout | undefined;
  const failed = (error: unknown): undefined => {
    hasFailed = true;
    report(error);
  };
  const resign = (): void => {
    clearTimeout(expiry);
    if (job) stopped = job.then((stopJob) => stopJob?.()).catch(report);
    job = undefined;
  };
  /** The holder needs no read, which could wait behind those of clients. */
  const renew = async (next: string): Promise<boolean> => {
    own = own !== FREE && (await shared.swapState(key, own, next)) ? next : FREE;
    return own !== FREE;
  };
  const take = async (askedAt: number, next: string): Promise<boolean> => {
    if (await renew(next)) return true;
    const current = await store.readState(key);
    if (current !== seen) [seen, seenAt] = [current ?? FREE, performance.now()];
    return (seen === FREE || askedAt - seenAt >= LEASE_MS) && shared.swapState(key, current, next);
  };
  const claim = async (): Promise<void> => {
    const [askedAt, next] = [performance.now(), randomUUID()];
    if (!(await take(askedAt, next))) return resign();
    own = next;
    job ??= stopped.then(start).catch(failed);
    clearTimeout(expiry);
    expiry = setTimeout(resign, Math.max(0, askedAt + LEASE_MS / 2 - performance.now())).unref();
  };
  const release = async (): Promise<void> => {
    resign();
    while (await Promise.race([stopped, sleep(RENEW_MS, true, { ref: false })]))
      await renew(randomUUID()).catch(report);
    if (own !== FREE) await shared.swapState(key, own, FREE);
    [own, hasFailed] = [FREE, false];
  };
  const running = (async (): Promise<void> => {
    while (!leaving.signal.aborted) {
      // A node that cannot do the job stands back, so that another can.
      const [step, restMs] = hasFailed || relay.halted ? [release, LEASE_MS] : [claim, RENEW_MS];
      await step().catch(report);
      await sleep(restMs, undefined, { signal: leaving.signal, ref: false }).catch(() => {});
    }
  })();
  return async () => {
    leaving.abort();
    await running;
    await release();
  };
}
