import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf } from '../../../src/event/errors.js';
import { KEY_BYTES } from '../keys.js';
import type { SpareBytes, Tables } from '../tables.js';
import type { Terms } from '../terms.js';
import { FLUSH_AT_KEYS, flush } from './flush.js';
import type { Manifest } from './manifest.js';
import { advanceMerge, beginMerge, runsToMerge, runToPurge } from './merging.js';
import { advanceRebuild, PARTS_PER_DELETION } from './rebuild.js';
import { SEGMENT_KEYS } from './segment.js';
import type { SeqSet } from './seq-set.js';
import { Step } from './step.js';
import type { Version, Versions } from './version.js';

/** More than a key is ever written, so that upkeep keeps ahead of a load that leaves it no time. */
const WRITES_PER_KEY = 8;
const RETRY_MS = 1000;

function deleteGarbage({ manifest: { garbage }, removedParts }: Step): void {
  for (let room = PARTS_PER_DELETION; room > 0 && garbage.length > 0; ) {
    const [first, last] = garbage.pop() as Manifest['garbage'][0];
    const end = Math.min(last, first + room - 1);
    removedParts.push([first, end]);
    if (end < last) garbage.push([end + 1, last]);
    room -= end - first + 1;
  }
}

/** Flushes, merges and rebuilds the index in short steps between the commits. No read or commit depends on a merge. */
export class Upkeep {
  /** Keys to write before the next commit. */
  #owed = 0;
  #isDue = false;
  #running: Promise<void> | undefined;
  #isClosed = false;
  #failure: { readonly message: string; readonly at: number } | undefined;

  constructor(
    private readonly tables: Tables,
    private readonly versions: Versions,
    private readonly terms: Terms,
    private readonly spareBytes: SpareBytes,
  ) {}

  /** For after a commit of this volume onto this version. */
  wake({ tail, flushed: { manifest } }: Version, volume: number): void {
    this.#isDue ||= tail.volume + volume >= FLUSH_AT_KEYS || manifest.merges.length + manifest.garbage.length > 0;
    if (!this.#isDue) return;
    this.#owed += WRITES_PER_KEY * volume;
    this.#running ??= this.#run();
  }

  /** For before a commit. */
  async keepUp(): Promise<void> {
    while (this.#isDue && this.#owed >= SEGMENT_KEYS) await this.#tryStep();
  }

  /** Takes the next step, and returns the manifest that it left. There is none once nothing is due. */
  step(): Promise<Manifest | undefined> {
    return this.#take((step) => this.#plan(step));
  }

  /** Rewrites the runs that still have keys of the removed events numbered from `low` to `high`, where there is room. */
  async purge(low: number, high: number): Promise<void> {
    await this.#take(async (step) => {
      if (step.version.tail.changes.length === 0 || this.#room < FLUSH_AT_KEYS) return false;
      await flush(step);
      return true;
    });
    const { flushed } = await this.tables.read(async (snapshot) => this.versions.at(snapshot));
    const doomed = flushed.removed.between(low - 1, high);
    while (!this.#isClosed && (await this.#take((step) => this.#plan(step, doomed)))) await nextTurn();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#running;
  }

  /** How many keys the disk has room for. They pass through the backend's log on their way. */
  get #room(): number {
    return this.spareBytes() / (2 * KEY_BYTES);
  }

  /** `plan` says whether there is anything to do. */
  async #take(plan: (step: Step) => Promise<boolean>): Promise<Manifest | undefined> {
    let left: Manifest | undefined;
    await this.tables.write(async (snapshot) => {
      const step = new Step(snapshot, await this.versions.at(snapshot));
      if (!(await plan(step))) return undefined;
      left = step.manifest;
      return step.changes;
    });
    return left;
  }

  async #plan(step: Step, doomed?: SeqSet): Promise<boolean> {
    const [{ manifest, version }, room] = [step, this.#room];
    const isIdle = manifest.merges.length === 0;
    const inputs = runsToMerge(manifest, room) ?? (doomed && isIdle ? runToPurge(step, doomed, room) : undefined);
    // The latest merge is of the smallest runs, which pile up fastest.
    const merge = manifest.merges.at(-1);
    if (version.tail.volume >= FLUSH_AT_KEYS) await flush(step);
    else if (manifest.garbage.length > 0) deleteGarbage(step);
    else if (inputs) beginMerge(step, inputs);
    else if (merge && room >= SEGMENT_KEYS) await advanceMerge(step, merge);
    else if (manifest.rebuiltThrough !== undefined) await advanceRebuild(step, this.terms, manifest.rebuiltThrough);
    else return false;
    return true;
  }

  async #run(): Promise<void> {
    for (await nextTurn(); this.#isDue && !this.#isClosed; await nextTurn()) await this.#tryStep();
    this.#running = undefined;
  }

  /** After a failure the keys are safe where they are, and a later commit tries again. */
  async #tryStep(): Promise<void> {
    const failure = this.#failure;
    try {
      this.#isDue = !(failure && performance.now() - failure.at < RETRY_MS) && (await this.step()) !== undefined;
    } catch (error) {
      const message = messageOf(error);
      if (message !== failure?.message) process.emitWarning(`the index's upkeep is put off: ${message}`);
      this.#failure = { message, at: performance.now() };
      this.#isDue = false;
    }
    this.#owed = this.#isDue ? Math.max(0, this.#owed - SEGMENT_KEYS) : 0;
  }
}
