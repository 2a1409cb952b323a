import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { ManagedStore } from '../../storage/indexed/managed.js';
import { MemoryStore } from '../../storage/memory/store.js';
import { openDiskStore } from '../../storage/threaded/open.js';
import { DISK_BACKENDS, type DiskBackend } from '../../storage/threaded/options.js';
import { syncFolder } from '../files/sync-folder.js';
import { backendOf, type Config } from './config.js';

/** The folder in which a backup is built, until it is whole. */
export const UNFINISHED_BACKUP = 'unfinished';

export function storePath(folder: string, backend: DiskBackend): string {
  return join(folder, `events.${backend}`);
}

export function backendsIn(folder: string): DiskBackend[] {
  return DISK_BACKENDS.filter((backend) => {
    const stats = statSync(storePath(folder, backend), { throwIfNoEntry: false });
    return stats?.isDirectory() || stats?.size;
  });
}

/** Refuses to start an empty store beside another backend's, which would look as if every event were lost. */
export async function openStore({
  storage,
  data,
  durability,
}: Pick<Config, 'storage' | 'data' | 'durability'>): Promise<ManagedStore> {
  if (existsSync(join(data, UNFINISHED_BACKUP))) throw new Error(`${data} is a backup that was cut short`);
  const present: string[] = backendsIn(data);
  const [other] = present;
  const backend = backendOf(storage);
  if (other && !present.includes(backend)) {
    throw new Error(`${data} holds a ${other} store, not a ${backend} one: use --storage ${other}, or another --data`);
  }
  if (backend === 'memory') return new MemoryStore();
  if (backend === 'postgres') return openDiskStore(backend, storage);
  const store = await openDiskStore(backend, storePath(data, backend), durability);
  if (!other) syncFolder(data);
  return store;
}
