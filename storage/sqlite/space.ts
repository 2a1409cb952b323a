// SQLite uses freed pages again, but gives them back to the system only when it is told to.

import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import type { Database } from '../../src/files/sqlite/database.js';
import { isFull } from '../../src/files/sqlite/faults.js';
import type { Turn } from '../../src/relay/turn.js';
import { diskBytes, freeBytes, MIB } from '../room/disk.js';

const INCREMENTAL = 2;
/** A millisecond or two of work, which is what a commit may have to wait. */
const PAGES_PER_STEP = 256;
/** Less than both of these is soon used again, and moving pages to give it back would be work for nothing. */
const [MIN_FREE_BYTES, MIN_FREE_SHARE] = [4 * MIB, 0.1];
const SHRINK_AFTER_MS = 2000;
/** Every publisher waits while this many pages are copied from the log into the database. */
const CHECKPOINT_PAGES = 2048;
/** On a small disk, the log must be emptied while there is still room for what it holds. */
const MAX_LOG_SHARE_OF_DISK = 1 / 32;

/** Connections share a file of their own, which grows with the log. */
export function hasNoRoomToShare(path: string): boolean {
  return existsSync(path) && freeBytes(path) < MIB / 4;
}

export function checkpointPages(db: Database): number {
  const pages = (diskBytes(dirname(db.path)) * MAX_LOG_SHARE_OF_DISK) / db.pragma('page_size');
  return Math.ceil(Math.min(CHECKPOINT_PAGES, pages));
}

/** Copies the log into the database. On a full disk the log stays as it is, and is read from. */
export function checkpoint(db: Database, mode: 'PASSIVE' | 'TRUNCATE' = 'PASSIVE'): void {
  try {
    db.pragma(`wal_checkpoint(${mode})`);
  } catch (error) {
    if (!isFull(error)) throw error;
  }
}

/** A store made before files could shrink is rewritten once, in one transaction, when there is room for a copy. */
export function allowShrinking(db: Database): boolean {
  if (db.pragma('auto_vacuum') === INCREMENTAL) return true;
  const usedBytes = (db.pragma('page_count') - db.pragma('freelist_count')) * db.pragma('page_size');
  if (freeBytes(dirname(db.path)) < 1.1 * usedBytes) return false;
  try {
    db.exec('PRAGMA auto_vacuum = INCREMENTAL; VACUUM');
  } catch {
    // The store is as it was, and works. The folder for temporary files may be full, or a page damaged.
  }
  checkpoint(db, 'TRUNCATE');
  return db.pragma('auto_vacuum') === INCREMENTAL;
}

/** Gives free pages back, in steps between which commits have their turn. */
export class Shrinker {
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly db: Database,
    private readonly turn: Turn,
  ) {}

  /** For after a write that may have freed pages. */
  plan(): void {
    this.#timer ??= setTimeout(() => {
      // The pages stay free, and the next removal brings another try.
      this.#shrinkIfWorth()
        .catch(() => {})
        .finally(() => {
          this.#timer = undefined;
        });
    }, SHRINK_AFTER_MS).unref();
  }

  /** The file is cut when the log is next copied into it. */
  async shrink(): Promise<void> {
    while (await this.turn(async () => this.#step())) await setImmediate();
  }

  async #shrinkIfWorth(): Promise<void> {
    const { db } = this;
    const isWorth = async (): Promise<boolean> => {
      const free = db.isOpen ? db.pragma('freelist_count') : 0;
      return (
        free > 0 && free * db.pragma('page_size') >= MIN_FREE_BYTES && free >= MIN_FREE_SHARE * db.pragma('page_count')
      );
    };
    if (!(await this.turn(isWorth))) return;
    await this.shrink();
    await this.turn(async () => checkpoint(db));
  }

  /** Returns whether there is more to give back. */
  #step(): boolean {
    const { db } = this;
    const before = db.pragma('freelist_count');
    if (before === 0 || !allowShrinking(db)) return false;
    db.pragma(`incremental_vacuum(${PAGES_PER_STEP})`);
    const left = db.pragma('freelist_count');
    return left > 0 && left < before;
  }
}
