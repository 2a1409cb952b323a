import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { type BackoffOptions, backoffMs, DEFAULT_BACKOFF } from '../../client/pool/backoff.js';
import { RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import type { Border } from './border.js';

/** A connection to a peer, for sending. */
export interface Remote {
  /** Rejects with a RelayError if the peer refuses the event, and with anything else if the connection is lost. */
  publish(event: EventRecord): Promise<unknown>;
  /** How many events were new to it, for a protocol in which a passing failure and a lasting one look alike. */
  readonly newlyTaken?: number;
  /** Resolves, with the cause, once it is closed or lost. */
  readonly closed: Promise<Error>;
  close(): void;
}

const MAX_INTERNAL_FAILURES = 20;

export interface DeliveryOptions {
  readonly signal: AbortSignal;
  /** For a sender that will find a missing event again, and so need not wait out an outage. */
  readonly givesUp?: boolean;
  readonly backoff?: BackoffOptions;
}

/**
 * Resolves, once the peer has the event or will never take it, with whether it has. It waits out a rate limit and an
 * outage of the peer's store.
 */
export async function deliver(
  { home, url }: Pick<Border, 'home' | 'url'>,
  remote: Remote,
  event: EventRecord,
  { signal, givesUp = false, backoff = DEFAULT_BACKOFF }: DeliveryOptions,
): Promise<boolean> {
  let [failures, takenAtLastFailure] = [0, remote.newlyTaken];
  for (let tries = 0; ; tries++) {
    const tookOthers = remote.newlyTaken !== takenAtLastFailure;
    try {
      await remote.publish(event);
      return true;
    } catch (error) {
      if (!(error instanceof RelayError) || error.detail.reason === 'shutting_down') throw error;
      const mayPass =
        error.code === 'rate_limited' ||
        (error.code === 'internal' && !(++failures > MAX_INTERNAL_FAILURES && (tookOthers || givesUp)));
      if (!mayPass || event.policy === 'ephemeral') {
        home.refused(url, 'there', error.message);
        return false;
      }
      takenAtLastFailure = remote.newlyTaken;
      // Hundreds of events may be waiting.
      setMaxListeners(0, signal);
      await sleep(Math.min(error.detail.retryAfterMs ?? 0, 60_000) + backoffMs(backoff, tries), undefined, { signal });
    }
  }
}
