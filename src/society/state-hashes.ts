// §11.1: SHA-256 of the ids, as hex, of every ANP2 event up to a time, in §10.1's order.
import { createHash, type Hash } from 'node:crypto';
import { RelayError } from '../event/errors.js';
import { nsToSeconds, secondsToNs } from '../event/time.js';
import type { Relay } from '../relay/relay.js';
import { queryPages } from '../relay/store.js';
import { oneAtATime } from '../relay/turn.js';
import type { Society } from './government/society.js';
import { HOUR, oldestFirst } from './ledger/entry.js';

/** The hash's state is kept at the end of an hour once this many events have gone in since the last. */
const EVENTS_BETWEEN_MARKS = 1000;
const MAX_WAITING = 32;

interface Mark {
  /** Everything up to and including this hour has gone in. */
  readonly hour: number;
  readonly count: number;
  readonly hash: Hash;
}

export class StateHashes {
  #marks: Mark[] = [];
  /** The earliest hour that changed since the marks were last checked. */
  #changedFrom = Infinity;
  #waiting = 0;
  readonly #inTurn = oneAtATime();

  constructor(
    private readonly relay: Relay,
    private readonly society: Society,
  ) {}

  outdate(at: number): void {
    this.#changedFrom = Math.min(this.#changedFrom, Math.floor(at / HOUR));
  }

  at(asOf: number): Promise<{ state_hash: string; event_count: number; as_of: number }> {
    if (this.#waiting >= MAX_WAITING)
      throw new RelayError('rate_limited', `${MAX_WAITING} state hashes are being worked out`, { retryAfterMs: 1000 });
    this.#waiting++;
    return this.#inTurn(async () => {
      this.#marks = this.#marks.filter(({ hour }) => hour < this.#changedFrom);
      this.#changedFrom = Infinity;
      const start = this.#marks.findLast(({ hour }) => (hour + 1) * HOUR - 1 <= asOf);
      const hash = start?.hash.copy() ?? createHash('sha256');
      let count = start?.count ?? 0;
      const hours = [...this.society.ledger.lineage.hours].filter(
        (hour) => hour > (start?.hour ?? -1) && hour * HOUR <= asOf,
      );
      for (const hour of hours.sort((a, b) => a - b)) {
        const end = (hour + 1) * HOUR - 1;
        const filter = {
          protocols: ['anp2'] as const,
          since: secondsToNs(hour * HOUR),
          until: secondsToNs(Math.min(end, asOf)),
          limit: Infinity,
        };
        const entries: { id: string; at: number }[] = [];
        for await (const page of queryPages(this.relay.store, { filter, limit: 1000, upTo: this.relay.head, now: 0 }))
          for (const { id, createdAt } of page) entries.push({ id, at: nsToSeconds(createdAt) });
        for (const { id } of entries.sort(oldestFirst)) hash.update(id);
        count += entries.length;
        const isDue = count - (this.#marks.at(-1)?.count ?? 0) >= EVENTS_BETWEEN_MARKS;
        if (end <= asOf && isDue) this.#marks.push({ hour, count, hash: hash.copy() });
      }
      return { state_hash: hash.digest('hex'), event_count: count, as_of: asOf };
    }).finally(() => this.#waiting--);
  }
}
