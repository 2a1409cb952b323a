import { setImmediate as nextTurn } from 'node:timers/promises';
import { asBuffer } from '../../src/event/bytes/buffer.js';
import { EventRecord } from '../../src/event/record.js';
import { oneAtATime } from '../../src/relay/turn.js';
import { type Identity, newIdentity } from '../indexed/identity.js';
import { KEY_BYTES, type Keys, keyOf, NO_KEYS, type Span, termAt } from '../indexed/keys.js';
import { firstWhere } from '../indexed/merge.js';
import { type Changes, RANGE_BYTES, RANGE_RECORDS, type Snapshot, type Tables } from '../indexed/tables.js';

/** A key is held as a string, which is smaller than an array and sorts the same. */
function textOf(bytes: Uint8Array, at = 0, length = bytes.length): string {
  return asBuffer(bytes).toString('latin1', at, at + length);
}

function keysOf(texts: readonly string[]): Keys {
  return Buffer.from(texts.join(''), 'latin1');
}

/** Reads and writes take turns, so the tables are their own snapshot. */
export class MemoryTables implements Tables, Snapshot {
  readonly identity: Identity = newIdentity();
  head = 0;
  readonly #records = new Map<number, Uint8Array>();
  /** Ascending. It keeps the numbers of removed records until they are half of it. */
  #seqs: number[] = [];
  /** Each term's keys, descending, so that new ones mostly go at the end. */
  readonly #keys = new Map<number, string[]>();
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
    for (let at = firstWhere(this.#seqs, (seq) => seq > after); (this.#seqs[at] ?? Infinity) <= upTo; at++) {
      const event = this.#record(this.#seqs[at] as number);
      if (!event) continue;
      bytes += event.bytes.length;
      if (events.push(event) === RANGE_RECORDS || bytes >= RANGE_BYTES) break;
    }
    return events;
  }

  async scan(terms: readonly number[], span: Span, limit: number): Promise<Map<number, Keys>> {
    const found = new Map<number, Keys>();
    for (const term of terms) {
      const keys = this.#keys.get(term);
      if (!keys) continue;
      const end = placeOf(keys, textOf(keyOf(term, span.after)));
      const start = Math.max(end - limit, placeOf(keys, textOf(keyOf(term, span.through))));
      if (start < end) found.set(term, keysOf(keys.slice(start, end).reverse()));
    }
    return found;
  }

  async termsBetween(low: number, high: number): Promise<number[]> {
    const terms: number[] = [];
    for (const term of this.#keys.keys()) if (term >= low && term <= high) terms.push(term);
    return terms;
  }

  async keysAfter(after: Uint8Array, limit: number): Promise<Keys> {
    const [from, low] = [textOf(after), after.length === 0 ? 0 : termAt(after, 0)];
    const found: string[] = [];
    for (const term of Float64Array.from(await this.termsBetween(low, Infinity)).sort()) {
      const keys = this.#keys.get(term) ?? [];
      for (let at = placeOf(keys, from) - 1; at >= 0 && found.length < limit; at--) found.push(keys[at] as string);
      if (found.length === limit) break;
    }
    return keysOf(found);
  }

  async missing(wanted: Keys): Promise<Keys> {
    const absent: string[] = [];
    this.#forEachKey(wanted, (keys, at, key) => keys[at] === key || absent.push(key));
    return keysOf(absent);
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

  #apply({
    head,
    added = [],
    addedKeys = NO_KEYS,
    removedSeqs = [],
    removedKeys = NO_KEYS,
    state = [],
  }: Changes): void {
    this.head = head;
    for (const seq of removedSeqs) this.#records.delete(seq);
    if (this.#seqs.length > 2 * this.#records.size) this.#seqs = [...this.#records.keys()];
    for (const { seq, bytes } of added) {
      // A copy, since the event's bytes may be a slice that would keep a larger buffer alive.
      this.#records.set(seq, new Uint8Array(bytes));
      this.#seqs.push(seq);
    }
    this.#forEachKey(removedKeys, (keys, at, key) => keys[at] === key && keys.splice(at, 1));
    this.#forEachKey(addedKeys, (keys, at, key) => keys.splice(at, 0, key));
    for (const [key, value] of state) this.#state.set(key, value);
  }

  /** Calls `visit` with each key's list, which it may change, and the place where the key belongs in that. */
  #forEachKey(all: Keys, visit: (keys: string[], at: number, key: string) => unknown): void {
    for (let at = 0; at < all.length; at += KEY_BYTES) {
      const [term, key] = [termAt(all, at), textOf(all, at, KEY_BYTES)];
      const keys = this.#keys.get(term) ?? [];
      visit(keys, placeOf(keys, key), key);
      if (keys.length > 0) this.#keys.set(term, keys);
      else this.#keys.delete(term);
    }
  }
}

function placeOf(keys: readonly string[], key: string): number {
  return firstWhere(keys, (other) => other <= key);
}
