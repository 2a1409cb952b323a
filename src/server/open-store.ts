import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { emptied } from '../../storage/indexed/format.js';
import type { ManagedStore } from '../../storage/indexed/managed.js';
import { openForRescue, type Readable } from '../../storage/rescue/open.js';
import { bytesAt } from '../../storage/room/disk.js';
import { openWithReserve } from '../../storage/room/keeper.js';
import { openDiskStore } from '../../storage/threaded/open.js';
import { DISK_BACKENDS, type DiskBackend } from '../../storage/threaded/options.js';
import { syncFolder } from '../files/sync-folder.js';
import { backendOf, type Config } from './config.js';

/** The folder in which a backup is built, until it is whole. */
export const UNFINISHED_BACKUP = 'unfinished';

/** One page. SQLite takes a file of less than two bytes for a new database. */
const SMALLEST_SQLITE_BYTES = 512;

export function storePath(folder: string, backend: DiskBackend): string {
  return join(folder, `events.${backend}`);
}

export function backendsIn(folder: string): DiskBackend[] {
  return DISK_BACKENDS.filter((backend) => existsSync(storePath(folder, backend)));
}

type Place = Pick<Config, 'storage' | 'data'>;

/** Refuses whatever would open as an empty store, and so look as if every event were lost. */
function checkPlace({ storage, data }: Place): void {
  if (existsSync(join(data, UNFINISHED_BACKUP))) throw new Error(`${data} is a backup that was cut short`);
  const present: string[] = backendsIn(data);
  const [other] = present;
  const backend = backendOf(storage);
  if (other && !present.includes(backend)) {
    throw new Error(`${data} holds a ${other} store, not a ${backend} one: use --storage ${other}, or another --data`);
  }
  if (other && backend === 'sqlite' && bytesAt(storePath(data, backend)) < SMALLEST_SQLITE_BYTES) {
    throw new Error(`cannot open ${storePath(data, backend)}: ${emptied().message}`);
  }
}

export async function openStore(config: Place & Pick<Config, 'durability'>): Promise<ManagedStore> {
  const { storage, data, durability } = config;
  checkPlace(config);
  const backend = backendOf(storage);
  if (backend === 'memory') return new (await import('../../storage/memory/store.js')).MemoryStore();
  if (backend === 'postgres') return openDiskStore(backend, storage);
  const path = storePath(data, backend);
  const isNew = !existsSync(path);
  try {
    const store = await openWithReserve(backend, path, () => openDiskStore(backend, path, durability));
    if (isNew) syncFolder(data);
    return store;
  } catch (error) {
    // Or the next start would refuse what there is of it.
    if (isNew) rmSync(path, { recursive: true, force: true });
    throw error;
  }
}

/** Only to read its records, whatever state it is in. */
export function openStoreForRescue(config: Place): Promise<Readable> {
  checkPlace(config);
  const backend = backendOf(config.storage) as DiskBackend | 'postgres';
  return openForRescue(backend, backend === 'postgres' ? config.storage : storePath(config.data, backend));
}
