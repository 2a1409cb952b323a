// §11.1: SHA-256 of the ids, as hex, of every ANP2 event up to a time, in §10.1's order.
import { createHash, type Hash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { oneAtATime } from '../../relay/turn.js';
import type { CensusTables } from './tables.js';

/** About this many events are hashed at a time, and the hash's state is kept after each such step. */
const EVENTS_PER_STEP = 10_000;

export interface StateHash {
  readonly state_hash: string;
  readonly event_count: number;
  readonly as_of: number;
}

interface Mark {
  /** Everything up to and including this second has gone in. */
  readonly at: number;
  readonly count: number;
  readonly hash: Hash;
}

export class StateHashes {
  #marks: Mark[] = [];
  readonly #inTurn = oneAtATime();

  constructor(private readonly tables: CensusTables) {}

  at(asOf: number): Promise<StateHash> {
    const { tables } = this;
    const stepEnd = tables
      .sql<number>(`SELECT at FROM events WHERE at > ? ORDER BY at LIMIT 1 OFFSET ${EVENTS_PER_STEP}`)
      .pluck();
    const ids = tables
      .sql<string>('SELECT lower(hex(id)) FROM events WHERE at > ? AND at <= ? ORDER BY at, id')
      .pluck();
    return this.#inTurn(async () => {
      this.#marks = this.#marks.filter(({ at }) => at < tables.changedFrom);
      tables.changedFrom = Infinity;
      const start = this.#marks.findLast(({ at }) => at <= asOf);
      const hash = start?.hash.copy() ?? createHash('sha256');
      let count = start?.count ?? 0;
      for (let after = start?.at ?? -1; after < asOf; await nextTurn()) {
        const end = Math.min(stepEnd.get(after) ?? Infinity, asOf);
        for (const id of ids.iterate(after, end)) hash.update(id) && count++;
        if (end < asOf && end > (this.#marks.at(-1)?.at ?? -1)) this.#marks.push({ at: end, count, hash: hash.copy() });
        after = end;
      }
      return { state_hash: hash.digest('hex'), event_count: count, as_of: asOf };
    });
  }
}
