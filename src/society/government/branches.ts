// §11.3.
import { GOVERNING_KINDS } from '../kinds.js';
import { oldestFirst } from '../ledger/entry.js';
import { MAIN, type Placed } from '../ledger/placement.js';

export const ALL_BRANCHES = 'all';

export interface Rollback {
  /** Of the proposal or the sovereign act. */
  readonly id: string;
  /** When it took effect. What was signed after `asOf` and before this is off `main`. */
  readonly at: number;
  readonly asOf: number;
}

/** Seconds; both ends count. */
export type Span = readonly [since: number, until: number];

export class Branches {
  /** By the name of the branch that each left behind, oldest first. */
  readonly rollbacks: Map<string, Rollback> = new Map();
  readonly #list: readonly Rollback[];

  constructor(rollbacks: readonly Rollback[]) {
    this.#list = rollbacks.toSorted(oldestFirst);
    for (const rollback of this.#list) {
      const names = [8, 12, 16].map((length) => `pre-rollback-${rollback.id.slice(0, length)}`);
      this.rollbacks.set(names.find((name) => !this.rollbacks.has(name)) ?? (names[2] as string), rollback);
    }
  }

  /** Whether a rollback before the time `before` undid what was signed at `at`. */
  undid(at: number, before = Infinity): boolean {
    for (const rollback of this.#list) if (rollback.at < before && at > rollback.asOf && at < rollback.at) return true;
    return false;
  }

  holds(branch: string, { at, kind, branches }: Placed): boolean {
    if (branch === ALL_BRANCHES || (branch !== MAIN && branches.includes(branch))) return true;
    const end = this.endOf(branch);
    if (branch !== MAIN && !this.rollbacks.has(branch)) return branches.length === 0 && at < end;
    const forMain = branches.length === 0 || branches.includes(MAIN);
    return forMain && at < end && (!this.undid(at, end) || GOVERNING_KINDS.has(kind));
  }

  /** From this time on, an event is on the branch only if it names it. */
  endOf(branch: string): number {
    return branch === MAIN ? Infinity : ((this.rollbacks.get(branch) ?? this.#list.at(-1))?.at ?? 0);
  }

  /** The times in which ordinary events that do not name the branch may be on it. */
  spansOf(branch: string): Span[] {
    const end = this.endOf(branch);
    const isLine = branch === MAIN || this.rollbacks.has(branch);
    const gaps = this.#list.filter(({ at }) => isLine && at < end).sort((a, b) => a.asOf - b.asOf);
    const spans: Span[] = [];
    let since = 0;
    for (const { asOf, at } of gaps) {
      spans.push([since, asOf]);
      since = Math.max(since, at, asOf + 1);
    }
    return [...spans, [since, end - 1] as const].filter(([first, last]) => first <= last);
  }
}
