// What must hold of a store's folder before an engine is let into it.
import { readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { bytesAt, diskIsFull, freeBytes, MIB } from '../room/disk.js';

/** An engine that opens moves its logs into a table, and writes its list of files anew. */
async function bytesToOpen(folder: string): Promise<number> {
  const names = (await readdir(folder)).filter((name) => /\.log$|^MANIFEST/.test(name));
  return names.reduce((sum, name) => sum + bytesAt(join(folder, name)), MIB / 4);
}

/** Why the engine should not be opened for writing, if it should not. */
export async function lackOfRoom(folder: string): Promise<Error | undefined> {
  const lacking = (await bytesToOpen(folder)) - freeBytes(folder);
  return lacking > 0 ? diskIsFull(lacking) : undefined;
}

/** The same by trying, which also meets quotas and failing disks. It fails with the system's reason. */
export async function proveRoom(folder: string): Promise<void> {
  const path = join(folder, 'room.tmp');
  try {
    await writeFile(path, Buffer.alloc(await bytesToOpen(folder)), { flush: true });
  } finally {
    await rm(path, { force: true });
  }
}

/**
 * Returns whether there is a store. Both engines take a folder without CURRENT for a new one, and then delete the tables
 * in it as left over.
 */
export async function holdsStore(folder: string): Promise<boolean> {
  const names = await readdir(folder).catch((): string[] => []);
  if (!names.includes('CURRENT') && names.some((name) => /\.(ldb|sst|log)$/.test(name))) {
    throw new Error('it has data but no CURRENT file, as after a partial copy');
  }
  return names.includes('CURRENT');
}
