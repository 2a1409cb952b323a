import { KEY_BYTES, keysIn } from '../keys.js';
import type { Commit } from './journal.js';
import { MemoryRun } from './run.js';
import { merged, type Removed, sorted } from './sorting.js';

/** The latest runs are merged once none is more than this of them, or while they are so small that it costs nothing. */
const [MAX_SHARE, FEW_KEYS] = [0.3, 256];

/** Commits that removed something, the latest first. */
interface Earlier extends Pick<Commit, 'removals' | 'replacements'> {
  readonly before: Earlier | undefined;
}

/** How much a commit leaves for a flush to deal with, in keys. */
export function volumeOf({ keys, removals }: Commit): number {
  return removals.reduce((sum, removal) => sum + removal.keys, keys.length / KEY_BYTES + 1);
}

function firstToMerge(runs: readonly MemoryRun[]): number {
  let [first, total, largest] = [runs.length - 1, 0, 0];
  for (let i = first; i >= 0; i--) {
    const { size } = runs[i] as MemoryRun;
    total += size;
    largest = Math.max(largest, size);
    if (total <= FEW_KEYS || largest <= MAX_SHARE * total) first = i;
  }
  return first;
}

/** The commits since the last flush, as they stood at one row of the journal. */
export class Tail implements Removed {
  constructor(
    readonly runs: readonly MemoryRun[] = [],
    readonly volume = 0,
    private readonly mark = 0,
    /** For each removed event, a mark by which it was gone. Later tails add to this same map. */
    private readonly removedBy: Map<number, number> = new Map(),
    private readonly earlier?: Earlier,
  ) {}

  has(seq: number): boolean {
    return this.removedBy.size > 0 && (this.removedBy.get(seq) ?? Infinity) <= this.mark;
  }

  /** What each commit removed and replaced, the oldest first. */
  get changes(): Pick<Commit, 'removals' | 'replacements'>[] {
    const all: Earlier[] = [];
    for (let each = this.earlier; each; each = each.before) all.push(each);
    return all.reverse();
  }

  /** With these commits too, which end at the mark. */
  with(commits: readonly Commit[], mark: number): Tail {
    const { removedBy } = this;
    let { volume, earlier } = this;
    for (const commit of commits) {
      const { removals, replacements } = commit;
      volume += volumeOf(commit);
      for (const { seq } of removals) removedBy.set(seq, Math.min(mark, removedBy.get(seq) ?? mark));
      if (removals.length + replacements.length > 0) earlier = { removals, replacements, before: earlier };
    }
    const runs = [...this.runs];
    const tail = new Tail(runs, volume, mark, removedBy, earlier);
    const keys = sorted(keysIn(Buffer.concat(commits.map((commit) => commit.keys))));
    if (keys.byteLength === 0) return tail;
    const { head } = commits.at(-1) as Commit;
    runs.push(new MemoryRun(keys, head));
    const first = firstToMerge(runs);
    if (first < runs.length - 1)
      runs.push(
        new MemoryRun(
          merged(
            runs.splice(first).map((run) => run.keys),
            tail,
          ),
          head,
        ),
      );
    return tail;
  }
}
