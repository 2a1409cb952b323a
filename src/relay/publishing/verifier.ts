import { copyBytes } from '../../event/bytes/writer.js';
import { messageOf } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import { PROOF_BYTES } from '../../event/record-layout.js';
import { Thread } from '../threads/thread.js';
import type { VerifyApi } from './verify-worker.js';

export interface Verification {
  readonly event: EventRecord;
  /** `valid` is undefined if the worker died before it could tell. */
  verified(valid: boolean | undefined): void;
}

/** One sender's events that wait for their check. The sender keeps it, and only the verifier reads or changes it. */
export type Lane = Verification[];

/** About 3 ms of work: long enough to pay for the hop, short enough not to hold others up. */
const BATCH_SIZE = 64;
/** Less than a millisecond of work, which is not worth a second worker's waking. */
const FEW = 16;
/** Enough that a worker does not run dry while the event loop is busy. */
const BATCHES_PER_WORKER = 3;
/** How many lone events the event loop checks itself in one turn; each takes less time than a hop would. */
const IN_PLACE_PER_TURN = 4;
/** With more senders than this awaiting answers, their lone events make batches, and the event loop has other work. */
const CROWD = 8;

/**
 * Checks signatures on worker threads, taking senders in turn so that a busy one does not starve the rest.
 * A worker is started when it is first missed. Until one answers, the event loop does the checks, so that none waits for it.
 */
export class Verifier {
  /** Those that have answered. */
  readonly #workers: Thread<VerifyApi>[] = [];
  readonly #starting = new Set<Promise<void>>();
  #unstarted: number;
  readonly #waiting = new Set<Lane>();
  #count = 0;
  #turnScheduled = false;

  constructor(
    workerCount: number,
    private readonly report: (error: unknown) => void,
    private readonly busySenders: () => number = () => 0,
  ) {
    this.#unstarted = workerCount;
  }

  get waiting(): number {
    return this.#count;
  }

  verify(lane: Lane, verification: Verification): void {
    this.#count++;
    if (lane.push(verification) === 1) this.#waiting.add(lane);
    this.#scheduleTurn();
  }

  async close(): Promise<void> {
    this.#unstarted = 0;
    await Promise.all(this.#starting);
    await Promise.all(this.#workers.map((worker) => worker.close()));
  }

  get #crowded(): boolean {
    return this.busySenders() > CROWD;
  }

  #scheduleTurn(): void {
    if (this.#turnScheduled) return;
    this.#turnScheduled = true;
    setImmediate(() => this.#turn());
  }

  #turn(): void {
    this.#turnScheduled = false;
    let inPlace = 0;
    for (const lane of this.#waiting) {
      const lone = lane[0] as Verification;
      // An ephemeral event waits for nothing else, so the hop would be most of its delay.
      if (lane.length > 1 || (this.#crowded && lone.event.policy !== 'ephemeral')) continue;
      lane.pop();
      this.#waiting.delete(lane);
      this.#count--;
      lone.verified(lone.event.hasValidSignature());
      if (++inPlace === IN_PLACE_PER_TURN) break;
    }
    this.#startMissedWorkers();
    if (this.#workers.length > 0) this.#feedWorkers();
    else this.#standIn();
  }

  /** One for each batch that waits and has no idle worker to take it. */
  #startMissedWorkers(): void {
    if (this.#unstarted === 0) return;
    const idle = this.#workers.filter(({ pending }) => pending === 0).length;
    while (this.#unstarted > 0 && (idle + this.#starting.size) * BATCH_SIZE < this.#count) {
      this.#unstarted--;
      const starting = this.#startWorker().finally(() => this.#starting.delete(starting));
      this.#starting.add(starting);
    }
  }

  /** If it cannot start, the others or the event loop do its work. */
  async #startWorker(): Promise<void> {
    const worker = new Thread<VerifyApi>(new URL('./verify-worker.js', import.meta.url));
    try {
      await worker.call('findForged', new Uint8Array(0));
      this.#workers.push(worker);
      this.#scheduleTurn();
    } catch (error) {
      this.report(new Error(`a thread for checking signatures did not start: ${messageOf(error)}`));
    }
  }

  #standIn(): void {
    for (const verification of this.#takeBatch(FEW)) verification.verified(verification.event.hasValidSignature());
    if (this.#count > 0) this.#scheduleTurn();
  }

  #feedWorkers(): void {
    while (this.#waiting.size > 0) {
      const worker = this.#workers.reduce((idlest, other) => (other.pending < idlest.pending ? other : idlest));
      if (worker.pending >= BATCHES_PER_WORKER || !this.#isWorthAHop(worker)) return;
      void this.#run(worker, this.#takeBatch(BATCH_SIZE));
    }
  }

  /** A hop costs as much for one event as for a full batch, so in a crowd a few wait while others are checked. */
  #isWorthAHop(idlest: Thread<VerifyApi>): boolean {
    if (this.#count >= BATCH_SIZE || !this.#crowded) return true;
    return this.#count >= FEW ? idlest.pending === 0 : this.#workers.every(({ pending }) => pending === 0);
  }

  #takeBatch(size: number): Verification[] {
    const batch: Verification[] = [];
    for (const lane of this.#waiting) {
      batch.push(...lane.splice(0, size - batch.length));
      this.#waiting.delete(lane);
      if (lane.length > 0) this.#waiting.add(lane);
      if (batch.length === size) break;
    }
    this.#count -= batch.length;
    return batch;
  }

  async #run(worker: Thread<VerifyApi>, batch: Verification[]): Promise<void> {
    const proofs = new Uint8Array(batch.length * PROOF_BYTES);
    batch.forEach(({ event }, i) => {
      copyBytes(event.bytes, 0, PROOF_BYTES, proofs, i * PROOF_BYTES);
    });
    const forged = await worker.call('findForged', proofs).catch(() => undefined);
    this.#feedWorkers();
    batch.forEach((verification, i) => {
      verification.verified(forged && !forged.includes(i));
    });
  }
}
