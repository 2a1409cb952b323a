import { setTimeout as sleep } from 'node:timers/promises';
import type { EventRecord } from '../../event/record.js';
import type { Relay } from '../relay.js';
import { queryPages } from '../store.js';
import { filterFor, type RetentionRule, ruleFor } from './retention.js';

/** One write's worth: a few milliseconds, which is what a publish may have to wait. */
const EVENTS_PER_STEP = 100;
/** Passes come this often while there is little to do. */
const MIN_REST_MS = 10_000;
/** A pass looks again at the old events that it keeps, so a long one earns a long rest. */
const REST_FACTOR = 10;

/** The next events to remove. Each step is to be carried out before the next is asked for. */
async function* steps(relay: Relay, rules: readonly RetentionRule[]): AsyncGenerator<EventRecord[]> {
  const { store } = relay;
  for (let events = await store.expired(relay.now(), EVENTS_PER_STEP); events.length > 0; ) {
    yield events;
    events = await store.expired(relay.now(), EVENTS_PER_STEP);
  }
  for (const rule of rules) {
    const filter = filterFor(rule, relay.now());
    if (!filter) continue;
    for await (const events of queryPages(store, { filter, limit: EVENTS_PER_STEP, upTo: relay.head, now: 0 })) {
      yield events.filter((event) => ruleFor(rules, event) === rule);
    }
  }
}

/** Removes what has expired or is past its retention, and leaves the store to others half of the time. */
export async function sweep(relay: Relay, rules: readonly RetentionRule[], signal?: AbortSignal): Promise<void> {
  let started = performance.now();
  for await (const events of steps(relay, rules)) {
    if (events.length > 0) await relay.remove(events, 'for now');
    await sleep(performance.now() - started, undefined, signal && { signal });
    started = performance.now();
  }
  await relay.settleRemovals();
}

/** Returns how to stop it, which must be done before the store closes. */
export function startSweeper(relay: Relay, rules: readonly RetentionRule[]): () => Promise<void> {
  const stop = new AbortController();
  const { signal } = stop;
  const running = (async (): Promise<void> => {
    while (!signal.aborted) {
      const started = performance.now();
      await sweep(relay, rules, signal).catch((error: unknown) => signal.aborted || relay.report(error));
      const restMs = Math.max(MIN_REST_MS, REST_FACTOR * (performance.now() - started));
      await sleep(restMs, undefined, { signal, ref: false }).catch(() => {});
    }
  })();
  return () => {
    stop.abort();
    return running;
  };
}
