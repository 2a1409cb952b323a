import { setImmediate as nextTurn } from 'node:timers/promises';
import { EventRecord } from '../../src/event/record.js';
import { oneAtATime } from '../../src/relay/turn.js';
import { type Identity, newIdentity } from '../indexed/identity.js';
import {
  type Changes,
  idsIn,
  type PartRange,
  RANGE_BYTES,
  RANGE_RECORDS,
  type Snapshot,
  type Tables,
} from '../indexed/tables.js';

/** Reads and writes take turns, so the tables are their own snapshot. */
export class MemoryTables implements Tables, Snapshot {
  readonly identity: Identity = newIdentity();
  head = 0;
  mark = 0;
  readonly #records = new Map<number, Uint8Array>();
  /** Ascending. It keeps the numbers of removed records until they are half of it. */
  #seqs: number[] = [];
  readonly #parts = new Map<number, Uint8Array>();
  readonly #state = new Map<string, string>();
  readonly #turn = oneAtATime();

  /** Waits a turn, or a query of many pages would keep the event loop from its sockets. */
  async read<Result>(work: (snapshot: Snapshot) => Promise<Result>): Promise<Result> {
    await nextTurn();
    return this.#turn(() => work(this));
  }

  write(work: (snapshot: Snapshot) => Promise<Changes | undefined>): Promise<void> {
    return this.#turn(async () => this.#apply((await work(this)) ?? { head: this.head }));
  }

  async scrub(): Promise<void> {}

  async close(): Promise<void> {}

  async load(seqs: readonly number[]): Promise<EventRecord[]> {
    return seqs.flatMap((seq) => this.#record(seq) ?? []);
  }

  async loadRange(after: number, upTo: number): Promise<EventRecord[]> {
    const events: EventRecord[] = [];
    let bytes = 0;
    for (let at = this.#firstAbove(after); (this.#seqs[at] ?? Infinity) <= upTo; at++) {
      const event = this.#record(this.#seqs[at] as number);
      if (!event) continue;
      bytes += event.bytes.length;
      if (events.push(event) === RANGE_RECORDS || bytes >= RANGE_BYTES) break;
    }
    return events;
  }

  async loadParts(ids: readonly number[]): Promise<(Uint8Array | undefined)[]> {
    return ids.map((id) => this.#parts.get(id));
  }

  async partsIn([first, last]: PartRange, limit: number): Promise<number[]> {
    return [...this.#parts.keys()].filter((id) => id >= first && id <= last).slice(0, limit);
  }

  async readState(key: string): Promise<string | undefined> {
    return this.#state.get(key);
  }

  async listState(): Promise<[string, string][]> {
    return [...this.#state];
  }

  #record(seq: number): EventRecord | undefined {
    const bytes = this.#records.get(seq);
    return bytes && new EventRecord(bytes, seq);
  }

  #firstAbove(seq: number): number {
    let low = 0;
    for (let high = this.#seqs.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if ((this.#seqs[middle] as number) > seq) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  #apply({ head, mark, added = [], removedSeqs = [], parts = [], removedParts = [], state = [] }: Changes): void {
    this.head = head;
    this.mark = mark ?? this.mark;
    for (const seq of removedSeqs) this.#records.delete(seq);
    if (this.#seqs.length > 2 * this.#records.size) this.#seqs = [...this.#records.keys()];
    // Copies, since the bytes may be a slice that would keep a larger buffer alive.
    for (const { seq, bytes } of added) {
      this.#records.set(seq, new Uint8Array(bytes));
      this.#seqs.push(seq);
    }
    for (const id of idsIn(removedParts)) this.#parts.delete(id);
    for (const [id, bytes] of parts) this.#parts.set(id, new Uint8Array(bytes));
    for (const [key, value] of state) this.#state.set(key, value);
  }
}
