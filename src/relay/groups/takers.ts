// Which of a node's members a durable group's event goes to.
import type { EventRecord } from '../../event/record.js';
import type { GroupState } from './group-state.js';
import { rankOf } from './member.js';
import type { Worker } from './worker.js';

/** The rules may change, so who may read a waiting event is asked again this often. */
export const RECONSIDER_MS = 30_000;

export class Takers {
  readonly all: Set<Worker> = new Set();
  /** For a waiting event that found no taker, the members that it waits for. */
  readonly #awaited = new Map<number, readonly Worker[]>();
  /** The members who let an event's time run out. They may be dead, and would then use up all its attempts. */
  readonly #silent = new Map<number, Set<Worker>>();
  #reconsiderAt = 0;

  get room(): number {
    let room = 0;
    for (const worker of this.all) room += worker.room;
    return room;
  }

  get isAnyAwaited(): boolean {
    return this.#awaited.size > 0;
  }

  /** A member has come, gone or retired. */
  changed(): void {
    this.#awaited.clear();
  }

  fellSilent(seq: number, worker: Worker): void {
    this.#silent.set(seq, (this.#silent.get(seq) ?? new Set<Worker>()).add(worker));
  }

  reconsiderIfDue({ held, waiting }: GroupState): void {
    if (performance.now() < this.#reconsiderAt) return;
    this.#reconsiderAt = performance.now() + RECONSIDER_MS;
    this.#awaited.clear();
    for (const seq of this.#silent.keys()) if (!held.has(seq) && !waiting.has(seq)) this.#silent.delete(seq);
  }

  /** False if it is known that reading the event again would find no taker. */
  mayTake(seq: number): boolean {
    return this.#awaited.get(seq)?.some((worker) => worker.room > 0) ?? true;
  }

  /**
   * The least busy reader, and among equals the one that another relay would choose too. Without one, the event is
   * awaited. `hasOthers` says whether other nodes have members.
   */
  choose(event: EventRecord, mayRead: (worker: Worker) => boolean, hasOthers: () => boolean): Worker | undefined {
    const { seq } = event;
    const silent = this.#silent.get(seq);
    let able = mayRead;
    if (silent) {
      const isFresh = (worker: Worker): boolean => worker.isWorking && !silent.has(worker) && mayRead(worker);
      if ([...this.all].some(isFresh)) able = isFresh;
      // The other nodes get one chance, since their members may not be able to read it.
      else if (this.#silent.delete(seq) && hasOthers()) able = () => false;
    }
    let [taker, best] = [undefined as Worker | undefined, -Infinity];
    for (const worker of this.all) {
      const merit = rankOf(worker.seed, event) - worker.load * 2 ** 32;
      if (merit > best && worker.room > 0 && able(worker)) [taker, best] = [worker, merit];
    }
    if (taker) this.#awaited.delete(seq);
    else this.#awaited.set(seq, [...this.all].filter(able));
    return taker;
  }

  forget(seq: number): void {
    this.#awaited.delete(seq);
    this.#silent.delete(seq);
  }
}
