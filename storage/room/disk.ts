import { readdirSync, statfsSync, statSync } from 'node:fs';
import { join } from 'node:path';

export const MIB: number = 1024 * 1024;

/** What this process may still write to the file system of `path`. One that states no size has room for anything. */
export function freeBytes(path: string): number {
  const { blocks, bavail, bsize } = statfsSync(path);
  return blocks === 0 ? Infinity : bavail * bsize;
}

export function diskBytes(path: string): number {
  const { blocks, bsize } = statfsSync(path);
  return blocks === 0 ? Infinity : blocks * bsize;
}

/** The size of a file, or of the files in a folder, which are added up only until they reach `enough`. */
export function bytesAt(path: string, enough = Infinity): number {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats?.size ?? 0;
  let bytes = 0;
  for (const name of readdirSync(path)) {
    bytes += bytesAt(join(path, name));
    if (bytes >= enough) break;
  }
  return bytes;
}

export function diskIsFull(lackingBytes: number): Error {
  return new Error(`the disk is full: free ${Math.ceil(lackingBytes / MIB)} MiB on it, or delete events`);
}
