// Which branches events ask to be on (§11.3.2), and when they were signed.
import type { EventRecord } from '../../event/record.js';
import { namesIn } from '../content.js';
import { GOVERNING_KINDS } from '../kinds.js';
import { append, type Entry, HOUR, newestFirst } from './entry.js';

export const MAIN = 'main';
export const BRANCH_ID = /^(main|(pre-rollback|b)-[0-9a-f]{8,16})$/;
const UNTAGGED: readonly string[] = [];

/** All that decides an event's branches. */
export interface Placed {
  readonly at: number;
  readonly kind: number;
  readonly branches: readonly string[];
}

/** A `branch` tag that names no possible branch is taken to mean something else. */
export function branchesOf(event: EventRecord): readonly string[] {
  const named = namesIn(event, 'branch').filter((name) => BRANCH_ID.test(name));
  return named.length > 0 ? named : UNTAGGED;
}

export class Times {
  readonly #byHour = new Map<number, number[]>();

  add(at: number): void {
    append(this.#byHour, Math.floor(at / HOUR), at);
  }

  /** Both ends count. */
  countBetween(since: number, until: number): number {
    let count = 0;
    for (const [hour, times] of this.#byHour) {
      const [first, last] = [hour * HOUR, (hour + 1) * HOUR - 1];
      if (first >= since && last <= until) count += times.length;
      else if (last >= since && first <= until) for (const at of times) if (at >= since && at <= until) count++;
    }
    return count;
  }
}

export class Lineage {
  /** Of the events that are meant for `main`: those that a rollback can take off it, and those that it cannot. */
  readonly ordinary: Times = new Times();
  readonly governing: Times = new Times();
  /** The events that name each other branch. */
  readonly tagged: Map<string, { count: number; head: Entry }> = new Map();
  /** The hours in which any event was signed. */
  readonly hours: Set<number> = new Set();

  add(entry: Entry, event: EventRecord): void {
    const branches = branchesOf(event);
    this.hours.add(Math.floor(entry.at / HOUR));
    if (branches.length === 0 || branches.includes(MAIN)) {
      (GOVERNING_KINDS.has(event.kind) ? this.governing : this.ordinary).add(entry.at);
    }
    for (const branch of branches) {
      if (branch === MAIN) continue;
      const { count, head } = this.tagged.get(branch) ?? { count: 0, head: entry };
      this.tagged.set(branch, { count: count + 1, head: newestFirst(entry, head) < 0 ? entry : head });
    }
  }
}
