import type { EventRecord } from '../../../src/event/record.js';
import { oneAtATime } from '../../../src/relay/turn.js';
import type { Snapshot, SpareBytes, Tables } from '../tables.js';
import type { Terms } from '../terms.js';
import { BlockCache, BlockReader } from './blocks.js';
import { type Commit, commitRow } from './journal.js';
import { IndexDamage } from './parts.js';
import { beginRebuild } from './rebuild.js';
import { volumeOf } from './tail.js';
import { Upkeep } from './upkeep.js';
import { type Version, Versions } from './version.js';
import { IndexView } from './view.js';

/** Is told what share of the records has been read. */
export type OnRebuild = (share: number) => void;

export interface Write extends Commit {
  readonly added: readonly EventRecord[];
}

function isWhole({ mark, flushed }: Version, { head }: Snapshot): boolean {
  return flushed.manifest.rebuiltThrough === undefined && (mark !== 0 || head === 0);
}

/** A backend's tables with the index that is kept in their parts. */
export class IndexedTables {
  readonly #versions = new Versions();
  readonly #cache = new BlockCache();
  readonly #upkeep: Upkeep;
  readonly #turn = oneAtATime();

  constructor(
    private readonly tables: Tables,
    terms: Terms,
    spareBytes: SpareBytes,
  ) {
    this.#upkeep = new Upkeep(tables, this.#versions, terms, spareBytes);
  }

  async viewOf(snapshot: Snapshot): Promise<IndexView> {
    const version = await this.#versions.at(snapshot);
    if (!isWhole(version, snapshot)) throw new Error('the index is being built anew from the events');
    return new IndexView(snapshot, version, new BlockReader(snapshot, this.#cache));
  }

  read<Result>(work: (view: IndexView) => Promise<Result>): Promise<Result> {
    return this.tables.read(async (snapshot) => work(await this.viewOf(snapshot)));
  }

  write(work: (view: IndexView) => Promise<Write | undefined>): Promise<void> {
    return this.#turn(async () => {
      await this.#upkeep.keepUp();
      let committed = (): void => {};
      await this.tables.write(async (snapshot) => {
        const view = await this.viewOf(snapshot);
        const write = await work(view);
        if (!write) return undefined;
        const { version } = view;
        const [mark, row] = [version.nextMark, commitRow(version.link, write)];
        committed = (): void => {
          this.#versions.wrote(mark, row);
          this.#upkeep.wake(version, volumeOf(write));
        };
        const removedSeqs = write.removals.map(({ seq }) => seq);
        return { head: write.head, mark, added: write.added, removedSeqs, parts: [[mark, row]] };
      });
      committed();
    });
  }

  /** Builds the index if it is absent, unfinished or cannot be opened. Other faults are left for the calls that meet them. */
  async prepare(onRebuild: OnRebuild): Promise<void> {
    const state = await this.tables
      .read(async (snapshot) => {
        const version = await this.#versions.at(snapshot);
        return isWhole(version, snapshot) ? 'whole' : version.mark === 0 ? 'absent' : 'unfinished';
      })
      .catch((error: unknown) => (error instanceof IndexDamage ? 'damaged' : 'whole'));
    if (state === 'whole') return;
    // Another node may have begun meanwhile.
    const begins = ({ mark }: Snapshot): boolean => state === 'damaged' || mark === 0;
    await this.#build(begins, onRebuild);
  }

  /** Writes wait for it, and queries fail until it is done. */
  rebuild(): Promise<void> {
    return this.#build(
      () => true,
      () => {},
    );
  }

  /** A damaged index must not keep the records' own bytes from being scrubbed, and a rebuild drops the keys too. */
  purge(low: number, high: number): Promise<void> {
    return this.#upkeep.purge(low, high).catch((error: unknown) => {
      if (!(error instanceof IndexDamage)) throw error;
    });
  }

  /** So that the next call reads the index from the backend again, and not from memory. */
  forget(): void {
    this.#versions.forget();
  }

  close(): Promise<void> {
    return this.#turn(() => this.#upkeep.close()).then(() => this.tables.close());
  }

  #build(begins: (snapshot: Snapshot) => boolean, onRebuild: OnRebuild): Promise<void> {
    return this.#turn(async () => {
      let head = 0;
      await this.tables.write(async (snapshot) => {
        head = snapshot.head;
        return begins(snapshot) ? beginRebuild(snapshot) : undefined;
      });
      for (let left = await this.#upkeep.step(); left?.rebuiltThrough !== undefined; left = await this.#upkeep.step())
        onRebuild(Math.max(0, left.rebuiltThrough) / Math.max(1, head));
      onRebuild(1);
    });
  }
}
