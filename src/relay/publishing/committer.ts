import { EventRecord } from '../../event/record.js';
import type { Gate } from '../gate/gate.js';
import type { Cursors } from '../reading/cursor.js';
import type { Follower } from '../reading/follower.js';
import type { Stats } from '../stats.js';
import type { AppendResult, Store } from '../store.js';

export interface Commit {
  readonly event: EventRecord;
  /** `result` is undefined if the write failed. */
  committed(result: AppendResult | undefined): void;
}

/** The other relays of a shared store. */
export interface OtherNodes {
  /** One commit's events, whose numbers follow each other. */
  stored(events: readonly EventRecord[]): void;
  forwarded(event: EventRecord): void;
  /** Whether what is forwarded now has a way to them. */
  isReachable(): boolean;
}

/** The parts of the core that a commit touches. */
interface Surroundings {
  readonly store: Store;
  readonly cursors: Cursors;
  readonly stats: Stats;
  readonly follower: Follower;
  readonly gate: Gate;
  readonly others: OtherNodes | undefined;
  readonly head: number;
  readonly report: (error: unknown) => void;
}

const MAX_GROUP_EVENTS = 4096;
/** Well under a connection's backlog limit, since a whole group is delivered in one turn. */
const MAX_GROUP_BYTES = 4 * 1024 * 1024;

/** Group commit: each write takes whatever came while the last was under way, so a lone event waits for no timer. */
export class Committer {
  readonly #waiting: Commit[] = [];
  #writing = false;

  constructor(private readonly core: Surroundings) {}

  get waiting(): number {
    return this.#waiting.length;
  }

  add(commit: Commit): void {
    this.#waiting.push(commit);
    if (this.#writing) return;
    this.#writing = true;
    queueMicrotask(() => this.#write());
  }

  /** Must come before the first write that gives out a number. */
  async beginLife(): Promise<void> {
    const { cursors, follower, head } = this.core;
    if (await cursors.begin(head)) return;
    throw follower.rewound();
  }

  #write(): void {
    const group = this.#takeGroup();
    this.#writing = group.length > 0;
    if (!this.#writing) return;
    const finish = (results: AppendResult[]): void => {
      // The disk starts on the next group while this one is delivered.
      this.#write();
      group.forEach((commit, i) => {
        commit.committed(results[i]);
      });
    };
    this.#append(group.map(({ event }) => event)).then(finish, (error: unknown) => {
      this.core.report(error);
      finish([]);
    });
  }

  async #append(events: EventRecord[]): Promise<AppendResult[]> {
    const { store, stats, follower, others, gate, cursors } = this.core;
    if (!cursors.hasBegun) await this.beginLife();
    const [started, announced] = [performance.now(), this.core.head];
    const results = await store.append(events);
    stats.timed('commit', started);
    const first = results.find((result) => typeof result === 'number');
    if (first && first <= announced) throw follower.rewound();
    if (first)
      others?.stored(
        events.flatMap(({ bytes }, i) => (typeof results[i] === 'number' ? new EventRecord(bytes, results[i]) : [])),
      );
    const tracing = first && gate.trace(events);
    if (tracing) await tracing;
    const before = (first ?? store.head + 1) - 1;
    if (this.core.head < before) await follower.through(before);
    return results;
  }

  #takeGroup(): Commit[] {
    let count = 0;
    let bytes = 0;
    for (const { event } of this.#waiting) {
      bytes += event.bytes.length;
      if (++count === MAX_GROUP_EVENTS || bytes >= MAX_GROUP_BYTES) break;
    }
    return this.#waiting.splice(0, count);
  }
}
