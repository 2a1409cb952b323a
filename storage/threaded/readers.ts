import type { Answer, Caller } from '../../src/relay/threads/calls.js';
import { Heap } from '../indexed/runs/heap.js';
import type { StoreCalls } from './calls.js';

/** An answer that has cost more than this is costly. Such answers never have all the lanes. */
const CHEAP_MS = 10;
/** A call lets others go first for this many times what its answer has cost, up to a bound, so none starves. */
const YIELD_FACTOR = 20;
const MAX_YIELD_MS = 200;
/** A second cheap call waits in the thread itself, which then need not idle between the two. */
const CALLS_PER_LANE = 2;

interface Lane {
  readonly caller: Caller<StoreCalls>;
  state: 'unstarted' | 'starting' | 'ready' | 'failed';
  calls: number;
  isCostly: boolean;
}

interface Waiting {
  readonly dueAt: number;
  readonly isCostly: boolean;
  send(caller: Caller<StoreCalls>, answered: () => void): void;
}

function compareDue(a: Waiting, b: Waiting): number {
  return a.dueAt - b.dueAt;
}

/**
 * Deals reads out to several lanes, the cheapest answers first. Every call is short, and an answer's next one says what
 * the earlier ones cost. A lane's thread is started when it is first missed.
 */
export class Readers implements Caller<StoreCalls> {
  readonly #lanes: Lane[];
  readonly #cheap = new Heap(compareDue);
  readonly #costly = new Heap(compareDue);
  readonly #underWay = new Set<Promise<unknown>>();
  #isFinishing = false;

  constructor(callers: readonly Caller<StoreCalls>[]) {
    this.#lanes = callers.map((caller) => {
      return { caller, state: caller === callers[0] ? 'ready' : 'unstarted', calls: 0, isCostly: false };
    });
  }

  call<Name extends keyof StoreCalls>(name: Name, argument: Parameters<StoreCalls[Name]>[0]): Answer<StoreCalls, Name> {
    const spentMs = (argument as { spentMs?: number } | undefined)?.spentMs ?? 0;
    const [dueAt, isCostly] = [performance.now() + Math.min(YIELD_FACTOR * spentMs, MAX_YIELD_MS), spentMs > CHEAP_MS];
    return this.#track(
      new Promise((resolve, reject) => {
        const send: Waiting['send'] = (caller, answered) =>
          void caller.call(name, argument).finally(answered).then(resolve, reject);
        (isCostly ? this.#costly : this.#cheap).push({ dueAt, isCostly, send });
        this.#deal();
      }),
    );
  }

  /** Waits for the calls under way, and returns the callers that were started. */
  async finish(): Promise<Caller<StoreCalls>[]> {
    this.#isFinishing = true;
    await Promise.allSettled(this.#underWay);
    return this.#lanes.filter(({ state }) => state === 'ready').map(({ caller }) => caller);
  }

  #deal(): void {
    for (;;) {
      const [cheap, costly] = [this.#cheap.top, this.#costly.top];
      const ready = this.#lanes.filter(({ state }) => state === 'ready');
      const mayBeCostly = ready.filter(({ isCostly }) => isCostly).length < Math.max(1, ready.length - 1);
      const next = costly && mayBeCostly && (!cheap || costly.dueAt < cheap.dueAt) ? costly : cheap;
      if (!next && costly) this.#startAnother();
      if (!next) return;
      // The first lane is preferred, since its cache is the warmest.
      let lane = ready.find(({ calls }) => calls === 0);
      if (!lane) this.#startAnother();
      lane ??= ready.find(({ calls, isCostly }) => calls < CALLS_PER_LANE && !isCostly);
      if (!lane) return;
      (next.isCostly ? this.#costly : this.#cheap).pop();
      this.#run(next, lane);
    }
  }

  #run({ send, isCostly }: Waiting, lane: Lane): void {
    lane.calls++;
    lane.isCostly ||= isCostly;
    // The lane is free before the asker goes on, whose next call would otherwise start another thread.
    send(lane.caller, () => {
      lane.calls--;
      if (isCostly) lane.isCostly = false;
      this.#deal();
    });
  }

  /** If a thread cannot start, the others do its work. */
  #startAnother(): void {
    const lane = this.#lanes.find(({ state }) => state === 'unstarted' || state === 'starting');
    if (lane?.state !== 'unstarted' || this.#isFinishing) return;
    lane.state = 'starting';
    const become = (state: Lane['state']) => (): void => {
      lane.state = state;
      this.#deal();
    };
    void this.#track(lane.caller.call('describe', undefined).then(become('ready'), become('failed')));
  }

  #track<Result>(work: Promise<Result>): Promise<Result> {
    const forget = (): void => void this.#underWay.delete(work);
    this.#underWay.add(work);
    work.then(forget, forget);
    return work;
  }
}
