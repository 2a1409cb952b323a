// ANP2's directories and counts. They are kept behind the ack, and a question waits until they have caught up.
import { setTimeout as sleep } from 'node:timers/promises';
import { RelayError } from '../../event/errors.js';
import { matchesAny } from '../../event/filter/filter.js';
import { backstageOf } from '../../relay/backstage.js';
import type { Relay } from '../../relay/relay.js';
import { Thread } from '../../relay/threads/thread.js';
import { oneAtATime } from '../../relay/turn.js';
import type { HiddenWatch } from '../hidden-watch.js';
import type { Bookkeeper } from '../ledger/bookkeeper.js';
import { hasAnp2Events } from '../place.js';
import { Counter, FOLLOWED } from './counter.js';
import type { Questions } from './questions.js';
import { type Setup, STATE } from './rows.js';
import type { StateHash } from './state-hashes.js';
import type { CensusApi } from './worker.js';

/** Events gather for this long, since a large step costs less for each. */
const GATHER_MS = 1000;
/** While events keep coming and nobody asks, a step is followed by this many times its length of rest. */
const REST_FACTOR = 6;
const RETRY_MS = 10_000;
const PATIENCE_MS = 10_000;
const MAX_WAITING = 256;
/** Of the events that rules show to some readers only, the latest this many are counted for those. */
const MAX_RULED = 10_000;
/** New weights mean adding up every vote again, which is done only for these. */
const WEIGHED: readonly (keyof Questions)[] = ['trustGraph', 'offers'];

/** Those of the events with these ids that a reader may have, by their numbers in the log. */
export type Readable = (ids: readonly string[]) => Promise<number[]>;

export class Census {
  readonly #thread: Thread<CensusApi>;
  readonly #counter: Counter;
  readonly #inTurn = oneAtATime();
  readonly #stop = new AbortController();
  /** The number of the last event that concerns it. */
  #lastDue: number;
  #isInUse = false;
  #running: Promise<void> | undefined;
  #waiting = 0;

  constructor(
    private readonly relay: Relay,
    bookkeeper: Bookkeeper,
    private readonly watch: HiddenWatch,
    setup: Setup,
  ) {
    this.#thread = new Thread(new URL('./worker.js', import.meta.url), setup, { maxYoungGenerationSizeMb: 4 });
    this.#counter = new Counter(relay, bookkeeper, watch, this.#thread);
    this.#lastDue = relay.head;
  }

  /** Must be called once the gate has all its policies. A relay without ANP2 events never starts the thread. */
  async start(): Promise<void> {
    const { onStored, removals } = backstageOf(this.relay);
    const counter = this.#counter;
    onStored((event) => {
      if (!matchesAny(FOLLOWED, event)) return;
      if (counter.isOpen && counter.position >= this.#lastDue) counter.position = event.seq - 1;
      this.#lastDue = event.seq;
      this.#isInUse ||= event.protocol === 'anp2';
      this.#wake();
    });
    removals.listeners.add(async () => this.#wake());
    if (await hasAnp2Events(this.relay)) this.#isInUse = true;
    this.#wake();
  }

  /** `invited` are events that count for this reader besides, by their numbers in the log. */
  async ask<Name extends keyof Questions>(
    question: Name,
    given: Parameters<Questions[Name]>[0],
    readable?: Readable,
    invited: readonly number[] = [],
  ): Promise<ReturnType<Questions[Name]>> {
    return this.#whenCurrent(async () => {
      const hasRules = readable && backstageOf(this.relay).gate.readRef !== '';
      const ruled = hasRules ? await this.#thread.call('withheld', { state: STATE.ruled, limit: MAX_RULED }) : [];
      const also = invited.concat(ruled.length > 0 ? await (readable as Readable)(ruled) : []);
      return (await this.#thread.call('ask', { question, given, also })) as ReturnType<Questions[Name]>;
    }, WEIGHED.includes(question));
  }

  /** Of the log as it is stored, whoever asks, so that relays can compare theirs. */
  stateHash(asOf: number): Promise<StateHash> {
    return this.#whenCurrent(() => this.#thread.call('stateHash', asOf));
  }

  async scrub(): Promise<void> {
    if (!this.#isInUse) return;
    while (await this.#step(0));
    await this.#thread.call('scrub', undefined);
  }

  async close(): Promise<void> {
    this.#stop.abort();
    await this.#running;
    await this.#inTurn(async () => {
      const counter = this.#counter;
      if (!counter.isOpen) return;
      // Saving only spares the next start a read.
      if (counter.position >= this.#lastDue) await counter.save({}, {}, this.relay.head).catch(() => {});
      await this.#thread.call('close', undefined);
    }).finally(() => this.#thread.close());
  }

  #step(upTo: number, weighs = false): Promise<boolean> {
    return this.#inTurn(async () => !this.#stop.signal.aborted && this.#counter.step(upTo, weighs));
  }

  /** Counts that are behind might still show what has since been withheld, so there is no answer from those. */
  async #whenCurrent<Answer>(answer: () => Promise<Answer>, weighs = false): Promise<Answer> {
    const busy = (message: string): RelayError => new RelayError('rate_limited', message, { retryAfterMs: 1000 });
    if (this.#waiting >= MAX_WAITING) throw busy(`${MAX_WAITING} requests are waiting for ANP2's counts`);
    const [upTo, deadline] = [this.#lastDue, performance.now() + PATIENCE_MS];
    this.#isInUse = true;
    this.#waiting++;
    try {
      await this.watch.settled();
      while (await this.#step(upTo, weighs)) {
        if (performance.now() < deadline) continue;
        this.#wake();
        throw busy(`ANP2's events are still being counted: ${this.#counter.position} of ${upTo} are read`);
      }
      return await answer();
    } finally {
      this.#waiting--;
    }
  }

  #wake(): void {
    if (this.#isInUse && !this.#stop.signal.aborted) this.#running ??= this.#run();
  }

  async #run(): Promise<void> {
    const { signal } = this.#stop;
    for (let restMs = GATHER_MS, isDue = true; isDue && !signal.aborted; ) {
      const { head } = this.relay;
      await sleep(restMs, undefined, { signal, ref: false }).catch(() => {});
      const [started, upTo] = [performance.now(), this.#lastDue];
      try {
        isDue = (await this.#step(upTo)) || upTo < this.#lastDue;
        const isBusy = this.relay.head > head;
        restMs =
          this.#counter.position >= upTo && isBusy
            ? GATHER_MS
            : isBusy
              ? REST_FACTOR * (performance.now() - started)
              : 0;
      } catch (error) {
        this.relay.report(error);
        restMs = RETRY_MS;
      }
    }
    this.#running = undefined;
  }
}
