// Where a durable group's next events are. Only their numbers are kept: each is read just before it is handed out, so
// one that has been deleted, replaced or removed meanwhile is simply not there.
import type { Filter } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import type { Core } from '../core.js';
import { searched } from '../reading/searched.js';
import type { Subscriber } from '../reading/subscription-index.js';
import { logPages } from '../store.js';

const MAX_NUMBERS = 4096;
/** Reading past this many other events costs about as much as another call. */
const MAX_GAP = 64;

export class Lookahead implements Subscriber {
  /** Every match after the group's place and up to `through`. */
  #seqs: number[] = [];
  #through = 0;
  /** At the log's head, where it is told of matches and reads nothing. */
  #isLive = false;

  constructor(
    private readonly core: Core,
    readonly filters: readonly Filter[],
    private readonly onMatch: () => void,
  ) {}

  get through(): number {
    return this.#isLive ? this.core.head : this.#through;
  }

  /** Whether `read` would find more, and is needed. */
  get isSpent(): boolean {
    return !this.#isLive && this.#seqs.length === 0;
  }

  readonly offer = ({ seq }: EventRecord): boolean => {
    if (seq === 0 || !this.#isLive) return false;
    if (this.#seqs.push(seq) >= MAX_NUMBERS) [this.#isLive, this.#through] = [false, seq];
    this.onMatch();
    return false;
  };

  /** The next matches, and whether they are all that it knows of. */
  next(place: number, count: number): { seqs: number[]; isAll: boolean } {
    const start = this.#seqs.findIndex((seq) => seq > place);
    const seqs = start < 0 ? [] : this.#seqs.slice(start, start + count);
    return { seqs, isAll: start < 0 || start + count >= this.#seqs.length };
  }

  /** The group has come this far, on whichever node. */
  pass(place: number): void {
    const start = this.#seqs.findIndex((seq) => seq > place);
    this.#seqs.splice(0, start < 0 ? Infinity : start);
    this.#through = Math.max(this.#through, place);
  }

  /** Reads one page. */
  async read(): Promise<void> {
    const { core, filters } = this;
    if (this.#through < core.head) {
      const page = await core.store.log({ filters, after: this.#through, upTo: core.head, now: core.now() });
      for (const { seq } of searched(core.store, filters, page.events)) this.#seqs.push(seq);
      this.#through = page.through;
    }
    this.#isLive = this.#through >= core.head;
  }
}

/** Of events by number, in rising order, a page at a time. Each page has those up to `through` that are still there. */
export async function* readNumbered(
  core: Core,
  filters: readonly Filter[],
  seqs: readonly number[],
): AsyncGenerator<{ events: Map<number, EventRecord>; through: number }> {
  const wanted = new Set(seqs);
  for (let [first, last] = [0, 0]; first < seqs.length; first = ++last) {
    while ((seqs[last + 1] ?? Infinity) - (seqs[last] as number) <= MAX_GAP) last++;
    const request = { filters, after: (seqs[first] as number) - 1, upTo: seqs[last] as number, now: core.now() };
    for await (const page of logPages(core.store, request)) {
      const events = page.events.filter(({ seq }) => wanted.has(seq));
      await core.gate.trace(events);
      yield { events: new Map(events.map((event) => [event.seq, event])), through: page.through };
    }
  }
}
