import { writeSync } from 'node:fs';
import { freeBytes, MIB } from '../room/disk.js';

/** For the engines' logs. */
const SPARE_BYTES = 32 * MIB;
const PROGRESS_EVERY_MS = 2000;

/** Returns the steps that bring a store in this format up to date. Step n takes format n to n + 1. */
export function migrationsFrom<Step>(format: number, migrations: readonly Step[]): Step[] {
  if (format > migrations.length) {
    throw new Error(`its format is ${format}, and this release reads up to ${migrations.length}: upgrade the relay`);
  }
  return migrations.slice(format);
}

export function notAStore(): Error {
  return new Error('it is not an Aether store');
}

/** An index is less than half of its store. */
export function checkRoomToUpgrade(folder: string, storeBytes: number): void {
  const [free, needed] = [freeBytes(folder), storeBytes / 2 + SPARE_BYTES];
  if (free >= needed) return;
  const sizes = `${Math.ceil(needed / MIB)} MB of free space, and its disk has ${Math.floor(free / MIB)} MB`;
  throw new Error(
    `upgrading it needs ${sizes}. It is unchanged, so the previous release still opens it, and "aether backup" makes an upgraded copy on another disk`,
  );
}

/** Reports a long piece of work on standard error, at once, since a store's thread may be too busy to pass messages on. */
export function progressOf(doing: string): (share: number) => void {
  let shownAt = -Infinity;
  return (share) => {
    if (share < 1 && performance.now() - shownAt < PROGRESS_EVERY_MS) return;
    shownAt = performance.now();
    try {
      writeSync(2, `aether: ${doing}: ${Math.floor(100 * share)}%\n`);
    } catch {
      // Nobody is reading.
    }
  };
}

export function emptied(): Error {
  return new Error('it is empty, as after a failed copy: restore a backup, or remove it to start a new store');
}
