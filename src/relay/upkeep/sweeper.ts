import { setTimeout as sleep } from 'node:timers/promises';
import { deletionTargets } from '../../event/deletion.js';
import type { EventRecord } from '../../event/record.js';
import type { Protocol } from '../../event/rules.js';
import { backstageOf } from '../backstage.js';
import type { Relay } from '../relay.js';
import { queryPages } from '../store.js';
import { filterFor, type RetentionRule, ruleFor } from './retention.js';

/** One write's worth: a few milliseconds, which is what a publish may have to wait. */
const EVENTS_PER_STEP = 100;
/** Passes come this often while there is little to do. */
const MIN_REST_MS = 10_000;
/** A pass looks again at the old events that it keeps, so a long one earns a long rest. */
const REST_FACTOR = 10;
/** Past this many in one pass, a deleted event's mirrors stay in the store, where the gate withholds them. */
const MAX_DELETED_IDS = 100_000;

function isLastingKind(relay: Relay, protocol: Protocol, kind: number): boolean {
  return backstageOf(relay).gate.policies.some(({ lastingKinds }) => lastingKinds?.[protocol]?.has(kind));
}

/** The kinds that a rule names by their number, though retention never removes them. */
export function lastingKindsIn(relay: Relay, rules: readonly RetentionRule[]): string[] {
  return rules.flatMap(({ protocols, firstKind: kind, lastKind, maxAgeMs }) =>
    (kind === lastKind && maxAgeMs < Infinity ? protocols : [])
      .filter((protocol) => isLastingKind(relay, protocol, kind))
      .map((protocol) => `${protocol}:${kind}`),
  );
}

/** The next events to remove. Each step is to be carried out before the next is asked for. */
async function* steps(relay: Relay, rules: readonly RetentionRule[]): AsyncGenerator<EventRecord[]> {
  const { store, gate } = backstageOf(relay);
  const lasts = (event: EventRecord): boolean =>
    isLastingKind(relay, event.protocol, event.kind) ||
    gate.policies.some((policy) => policy.outlastsRetention?.(event));
  for (let events = await store.expired(relay.now(), EVENTS_PER_STEP); events.length > 0; ) {
    yield events;
    events = await store.expired(relay.now(), EVENTS_PER_STEP);
  }
  for (const rule of rules) {
    const filter = filterFor(rule, relay.now());
    if (!filter) continue;
    for await (const events of queryPages(store, { filter, limit: EVENTS_PER_STEP, upTo: relay.head, now: 0 })) {
      yield events.filter((event) => ruleFor(rules, event) === rule && !lasts(event));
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
}

/** Removes the mirrors that other relays' bridges made of deleted events. This relay's bridge withdraws its own. */
async function sweepMirrors(relay: Relay, deletedIds: string[]): Promise<void> {
  const { lineage } = backstageOf(relay).gate;
  while (deletedIds.length > 0) {
    for await (const orphans of lineage.orphansOf(deletedIds.splice(0, EVENTS_PER_STEP)))
      if (orphans.length > 0) await relay.remove(orphans, 'for good');
  }
}

/** Returns how to stop it, which must be done before the store closes. */
export function startSweeper(relay: Relay, rules: readonly RetentionRule[]): () => Promise<void> {
  const stop = new AbortController();
  const { signal } = stop;
  const deletedIds: string[] = [];
  const stopListening = backstageOf(relay).onStored((event) => {
    for (const id of deletionTargets(event)?.ids ?? []) if (deletedIds.length < MAX_DELETED_IDS) deletedIds.push(id);
  });
  const running = (async (): Promise<void> => {
    while (!signal.aborted) {
      const started = performance.now();
      await sweep(relay, rules, signal)
        .then(() => sweepMirrors(relay, deletedIds))
        .catch((error: unknown) => signal.aborted || relay.report(error));
      const restMs = Math.max(MIN_REST_MS, REST_FACTOR * (performance.now() - started));
      await sleep(restMs, undefined, { signal, ref: false }).catch(() => {});
    }
  })();
  return () => {
    stop.abort();
    stopListening();
    return running;
  };
}
