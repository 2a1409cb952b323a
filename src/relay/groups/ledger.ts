import { setTimeout as sleep } from 'node:timers/promises';
import type { Store } from '../store.js';
import { oneAtATime } from '../turn.js';

export interface Codec<Value> {
  encode(value: Value): string;
  decode(text: string | undefined): Value;
}

/** A named value of the store's. Alone, it is changed in memory and saved behind; in a cluster, each change is a swap. */
export class Ledger<Value> {
  #page: { value: Value } | undefined;
  #stored: string | undefined;
  readonly #inTurn = oneAtATime();
  readonly #saveTurn = oneAtATime();

  constructor(
    private readonly store: Pick<Store, 'readState' | 'writeState' | 'shared'>,
    private readonly key: string,
    private readonly codec: Codec<Value>,
  ) {}

  /** `change` runs again if another node wrote first, so it must change nothing else, and throw before it changes anything. */
  update<Result>(change: (page: { value: Value }) => Result): Promise<Result> {
    const { store, key, codec } = this;
    const { shared } = store;
    return this.#inTurn(async () => {
      for (;;) {
        if (shared || !this.#page) {
          this.#stored = await store.readState(key);
          this.#page = { value: codec.decode(this.#stored) };
        }
        const result = change(this.#page);
        if (!shared) return result;
        const text = codec.encode(this.#page.value);
        if (text === (this.#stored ?? '') || (await shared.swapState(key, this.#stored, text))) return result;
      }
    });
  }

  /** Resolves once the change is stored. */
  async commit<Result>(change: (page: { value: Value }) => Result): Promise<Result> {
    const result = await this.update(change);
    await this.save();
    return result;
  }

  save(): Promise<void> {
    return this.#saveTurn(async () => {
      if (this.store.shared || !this.#page) return;
      const text = this.codec.encode(this.#page.value);
      if (text !== (this.#stored ?? '')) await this.store.writeState(this.key, text);
      this.#stored = text;
    });
  }
}

/** Does a job for each of some items in turn, and leaves the store to others at least half of the time. */
export class Rounds<Item> {
  readonly #due = new Set<Item>();
  #isRunning = false;

  /** `job` must not reject. */
  constructor(
    private readonly restMs: number,
    private readonly job: (item: Item) => Promise<void>,
  ) {}

  has(item: Item): boolean {
    return this.#due.has(item);
  }

  add(item: Item): void {
    this.#due.add(item);
    if (!this.#isRunning) void this.#run();
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    for (let spentMs = 0; this.#due.size > 0; ) {
      await sleep(Math.max(this.restMs, spentMs), undefined, { ref: false });
      const started = performance.now();
      for (const item of [...this.#due]) {
        this.#due.delete(item);
        await this.job(item);
      }
      spentMs = performance.now() - started;
    }
    this.#isRunning = false;
  }
}
