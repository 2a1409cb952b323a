import type { Position } from '../../../src/relay/store.js';
import { areTied, comparePlaces, edgeBefore, type Keys, positionBefore, seqAt } from '../keys.js';
import { Heap } from '../runs/heap.js';
import type { Run } from '../runs/run.js';
import { Union } from '../runs/union.js';
import type { IndexView } from '../runs/view.js';
import { type Plan, planOf } from './plan.js';
import type { Search } from './search.js';

/** One call's bound, in keys looked at: a few milliseconds, after which a costly query gives way to others. */
const MAX_WORK = 32 * 1024;

export interface Origin {
  readonly search: Search;
  readonly isExact: boolean;
}

/** Is given each candidate's key, and returns whether it has enough for now. */
export type Visitor = (keys: Keys, at: number, origin: Origin) => boolean;

const starts = new WeakMap<Run, Keys>();

/** No key of the run comes before this. */
function startOf(run: Run): Keys {
  if (!starts.has(run)) starts.set(run, edgeBefore(run.newest));
  return starts.get(run) as Keys;
}

/** One search in one run. All of an event's keys are in one run, so each is planned and intersected on its own. */
class Leg implements Origin {
  /** No candidate that is left comes before this. */
  keys: Keys;
  at = 0;
  isExact = false;
  unions: Union[] | undefined;

  constructor(
    readonly run: Run,
    readonly search: Search,
    public plan?: Plan,
  ) {
    const [newest, { start }] = [startOf(run), search.span];
    this.keys = comparePlaces(newest, 0, start, 0) > 0 ? newest : start;
  }

  /** Whether the first union's head is in all the others. If not, the unions move towards a key that may be. */
  intersects(unions: readonly Union[]): boolean {
    for (let i = 1; i < unions.length; i++) {
      const other = unions[i] as Union;
      other.skipTo(this.keys, this.at);
      const { head } = other;
      if (other.isWaiting || !head) return false;
      if (comparePlaces(head.keys, head.at, this.keys, this.at) === 0) continue;
      unions[0]?.skipTo(head.keys, head.at);
      return false;
    }
    return true;
  }

  /** Takes up the first union's head, unless a union has ended. */
  moveUp(unions: readonly Union[]): boolean {
    for (const union of unions) if (!union.head) return false;
    const { keys, at } = (unions[0] as Union).head as NonNullable<Union['head']>;
    this.keys = keys;
    this.at = at;
    return true;
  }
}

function compareLegs(a: Leg, b: Leg): number {
  return comparePlaces(a.keys, a.at, b.keys, b.at);
}

function isWaiting(union: Union): boolean {
  return union.isWaiting;
}

/** Goes through the candidates for some searches in the order of results. A run is not looked at before its time comes. */
export class Walk {
  readonly #legs = new Heap(compareLegs);
  #workLimit: number;
  #lastSeq = 0;

  private constructor(
    private readonly view: IndexView,
    legs: readonly Leg[],
    private readonly wanted: number,
    maxWork: number,
  ) {
    for (const leg of legs) this.#legs.push(leg);
    this.#workLimit = view.reader.work + maxWork;
  }

  /** `wanted` is how many matches the caller will stop at, or Infinity for a count. */
  static of(view: IndexView, searches: readonly Search[], wanted: number): Walk {
    const legs: Leg[] = [];
    for (const search of searches)
      for (const run of view.version.runs)
        if (run.newest >= (search.filter.since ?? 0n)) legs.push(new Leg(run, search));
    return new Walk(view, legs, wanted, MAX_WORK);
  }

  /** Through the whole of one run, unless that has more than `maxKeys` to go through. */
  static ofRun(view: IndexView, searches: readonly Search[], run: Run, maxKeys: number): Walk | undefined {
    const legs = searches
      .map((search) => new Leg(run, search, planOf(run, search, run.size)))
      .filter(({ plan }) => plan);
    const keys = legs.reduce((sum, { plan }) => sum + (plan as Plan).keys, 0);
    return keys > maxKeys ? undefined : new Walk(view, legs, run.size, Infinity);
  }

  get isFinished(): boolean {
    return this.#legs.top === undefined;
  }

  /** Whether it has done as much as one call may. */
  get isSpent(): boolean {
    return this.view.reader.work > this.#workLimit;
  }

  /** Where another walk goes on from, if anything is left. */
  get position(): Position | undefined {
    const leg = this.#legs.top;
    return leg && positionBefore(leg.keys, leg.at);
  }

  /** Visits each candidate once, until the visitor has enough or the walk is spent. Ties are never parted. */
  async visit(visitor: Visitor): Promise<void> {
    const [legs, { reader, version }] = [this.#legs, this.view];
    let hasEnough = false;
    let last: Keys | undefined;
    let lastAt = 0;
    for (let leg = legs.top; leg; leg = legs.top) {
      const { keys, at } = leg;
      if (last && (hasEnough || reader.work > this.#workLimit) && !areTied(keys, at, last, lastAt)) return;
      last = keys;
      lastAt = at;
      let { unions } = leg;
      if (unions) {
        const seq = seqAt(keys, at);
        reader.work++;
        if (seq === this.#lastSeq || !leg.search.sieve.passes(keys, at) || version.has(seq)) unions[0]?.advance();
        else if (leg.intersects(unions)) {
          this.#lastSeq = seq;
          hasEnough = visitor(keys, at, leg) || hasEnough;
          unions[0]?.advance();
        }
        if (unions.some(isWaiting)) await Union.load(reader, unions);
      } else {
        const before = reader.work;
        unions = this.#open(leg);
        if (unions.some(isWaiting)) await Union.load(reader, unions);
        // Every call opens its legs anew, and must get further than the last however much that costs.
        this.#workLimit += reader.work - before;
      }
      if (unions.length > 0 && leg.moveUp(unions)) legs.sink();
      else legs.pop();
    }
  }

  #open(leg: Leg): Union[] {
    const { span, sieve } = leg.search;
    const plan = leg.plan ?? planOf(leg.run, leg.search, this.wanted);
    leg.isExact = plan?.isExact ?? false;
    leg.unions = plan?.unions.map((stretches) => new Union(this.view.reader, stretches, span, sieve)) ?? [];
    return leg.unions;
  }
}
