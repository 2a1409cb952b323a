// Every engine needs room to remove an event. So new events may not take a disk's last room, and removals may.
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { EventRecord } from '../../src/event/record.js';
import { oneAtATime } from '../../src/relay/turn.js';
import type { ManagedStore } from '../indexed/managed.js';
import { RETRY_MS } from '../kv/driver.js';
import type { DiskBackend } from '../threaded/options.js';
import { bytesAt, diskBytes, diskIsFull, freeBytes, MIB } from './disk.js';
import { Reserve } from './reserve.js';

/** SQLite needs room for its log and one checkpoint. The other two rewrite whole files. */
const MAX_RESERVE_BYTES: Record<DiskBackend, number> = { sqlite: 32 * MIB, rocksdb: 128 * MIB, leveldb: 128 * MIB };
const MAX_SHARE_OF_DISK = 1 / 4;
/** Left free beside the reserve, for the data folder's small files. */
const SLACK_BYTES = 2 * MIB;
/** An event is written to a log, and then to its place. */
const WRITES_PER_BYTE = 2;
/** While the disk has this much to spare, it is looked at only once a round. */
const PLENTY_BYTES = 4096 * MIB;
const ROUND_MS = 1000;

function bytesOf(events: readonly EventRecord[]): number {
  return events.reduce((sum, { bytes }) => sum + bytes.length, 0);
}

function maxReserveBytes(backend: DiskBackend, folder: string): number {
  return Math.min(MAX_RESERVE_BYTES[backend], diskBytes(folder) * MAX_SHARE_OF_DISK);
}

/** For work that can wait, on a thread that cannot tell whether the reserve is lent out. */
export function bytesBesideReserve(backend: DiskBackend, path: string): number {
  const folder = dirname(path);
  return freeBytes(folder) - maxReserveBytes(backend, folder) - 4 * SLACK_BYTES;
}

class RoomKeeper {
  readonly #folder: string;
  readonly #reserve: Reserve;
  readonly #turn = oneAtATime();
  /** The size that the reserve should have. */
  #wanted = 0;
  #spare = 0;
  #borrowers = 0;
  #wasBorrowed = false;
  /** What was removed on a full disk, and may still take up room in the files. */
  #removed: { low: number; high: number; bytes: number } | undefined;
  scrub: ManagedStore['scrub'] | undefined;

  constructor(
    private readonly backend: DiskBackend,
    private readonly path: string,
  ) {
    this.#folder = dirname(path);
    this.#reserve = new Reserve(this.#folder);
    this.#measure();
  }

  /** Throws if the events would take room that the reserve should have. */
  admit(events: readonly EventRecord[]): void {
    if (this.#spare > PLENTY_BYTES) return;
    const lacking = WRITES_PER_BYTE * bytesOf(events) - this.#measureSpare();
    if (lacking > 0) throw diskIsFull(lacking);
  }

  /** Runs work that must succeed on a full disk, and first gives up as much of the reserve as `needed` is not free. */
  async borrowing<Result>(work: () => Promise<Result>, needed: number = this.#wanted): Promise<Result> {
    const lacking = needed - freeBytes(this.#folder);
    return lacking > 0 ? this.#lend(lacking, work) : work();
  }

  /** A quota shows only when a write fails, and an engine that has failed takes a moment to try the disk again. */
  async insisting(work: () => Promise<void>, needed?: number): Promise<void> {
    await this.borrowing(work, needed).catch(() =>
      this.#lend(Infinity, async () => {
        await sleep(RETRY_MS);
        await work().catch((error: unknown) => {
          throw freeBytes(this.#folder) < SLACK_BYTES / 2 ? diskIsFull(-this.#measureSpare()) : error;
        });
      }),
    );
  }

  /** Gets the room back as it goes, or a long removal would use up the reserve. */
  async removed(events: readonly EventRecord[]): Promise<void> {
    if (events.length === 0 || this.#measureSpare() >= this.#wanted) return;
    const removed = this.#removed ?? { low: Infinity, high: 0, bytes: 0 };
    for (const { seq } of events)
      [removed.low, removed.high] = [Math.min(removed.low, seq), Math.max(removed.high, seq)];
    removed.bytes += bytesOf(events);
    this.#removed = removed;
    if (removed.bytes >= this.#wanted && this.#spare < 0) await this.#reclaim();
  }

  /** Takes the reserve back once it has been left alone for a round. */
  async round(): Promise<void> {
    const wasBorrowed = this.#wasBorrowed || this.#borrowers > 0;
    this.#wasBorrowed = false;
    if (wasBorrowed) return;
    await this.#reclaim();
    await this.refill();
  }

  refill(): Promise<void> {
    return this.#turn(async () => {
      if (this.#borrowers > 0) return;
      this.#measure();
      await this.#reserve.resize(Math.min(this.#wanted, Math.max(this.#reserve.bytes, this.#wanted + this.#spare)));
    });
  }

  async #lend<Result>(bytes: number, work: () => Promise<Result>): Promise<Result> {
    this.#borrowers++;
    try {
      await this.#turn(() => this.#reserve.resize(Math.max(0, this.#reserve.bytes - bytes)));
      return await work();
    } finally {
      this.#borrowers--;
      this.#wasBorrowed = true;
    }
  }

  async #reclaim(): Promise<void> {
    const removed = this.#removed;
    this.#removed = undefined;
    // The removal itself has succeeded, and an engine drops the bytes in its own time too.
    if (removed) await this.borrowing(async () => this.scrub?.(removed.low, removed.high)).catch(() => {});
  }

  #measure(): void {
    const most = maxReserveBytes(this.backend, this.#folder);
    const storeBytes = bytesAt(this.path, most) + bytesAt(`${this.path}-wal`);
    this.#wanted = MIB * Math.floor(Math.min(most, storeBytes + 2 * MIB) / MIB);
    this.#measureSpare();
  }

  /** What would be left with the whole reserve in place. */
  #measureSpare(): number {
    this.#spare = freeBytes(this.#folder) + this.#reserve.bytes - this.#wanted - SLACK_BYTES;
    return this.#spare;
  }
}

/** Opens the store at `path`, and keeps a reserve beside it. */
export async function openWithReserve(
  backend: DiskBackend,
  path: string,
  open: () => Promise<ManagedStore>,
): Promise<ManagedStore> {
  const keeper = new RoomKeeper(backend, path);
  const store = await keeper.borrowing(open, SLACK_BYTES);
  const append = store.append.bind(store);
  const remove = store.remove.bind(store);
  const restoreState = store.restoreState.bind(store);
  const scrub = store.scrub.bind(store);
  const keepWordIndex = store.keepWordIndex.bind(store);
  const close = store.close.bind(store);
  keeper.scrub = scrub;
  await keeper.refill();

  const stop = new AbortController();
  const rounds = (async (): Promise<void> => {
    while (await sleep(ROUND_MS, true, { signal: stop.signal, ref: false }).catch(() => false)) {
      // If the folder is gone, the store's own writes report that.
      await keeper.round().catch(() => {});
    }
  })();

  return Object.assign(store, {
    async append(events) {
      keeper.admit(events);
      return append(events);
    },
    async remove(events, removal) {
      await keeper.insisting(() => remove(events, removal));
      await keeper.removed(events);
    },
    restoreState: (state) => keeper.insisting(() => restoreState(state), SLACK_BYTES / 2),
    scrub: (low, high) => keeper.borrowing(() => scrub(low, high)),
    keepWordIndex: (wanted) => keeper.borrowing(() => keepWordIndex(wanted), wanted ? SLACK_BYTES / 2 : undefined),
    async close() {
      stop.abort();
      await rounds;
      await close();
      await keeper.refill().catch(() => {});
    },
  } satisfies Partial<ManagedStore>);
}
