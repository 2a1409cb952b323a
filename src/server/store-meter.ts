// The size of each kind of store, and the room on the data folder's disk. No call blocks, since the disk may be stuck.
import { readdir, stat, statfs } from 'node:fs/promises';
import { join } from 'node:path';
import type { Disk, StoreMeter } from '../../gateways/status/sources.js';
import type { ManagedStore } from '../../storage/indexed/managed.js';
import { backendOf, type Config } from './config.js';
import { storePath } from './open-store.js';

const [FILES_REST_MS, DATABASE_REST_MS] = [2000, 60_000];
const TABLE_BYTES = `SELECT sum(pg_total_relation_size(name::regclass)) AS bytes
  FROM unnest(ARRAY['aether_events', 'aether_parts', 'aether_state', 'aether_meta']) AS name`;

/** An engine may remove a file between the listing and the look at it. */
async function fileBytes(path: string): Promise<number> {
  try {
    const stats = await stat(path);
    if (!stats.isDirectory()) return stats.size;
    let bytes = 0;
    for (const name of await readdir(path)) bytes += await fileBytes(join(path, name));
    return bytes;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return 0;
    throw error;
  }
}

/** On a connection of its own, which waits behind no query of a client's. */
async function tableBytes(url: string): Promise<number> {
  const { poolOf } = await import('../../storage/postgres/connections.js');
  const pool = poolOf(url, 1);
  try {
    return Number((await pool.query(TABLE_BYTES)).rows[0].bytes);
  } finally {
    await pool.end();
  }
}

async function recordBytes(store: ManagedStore): Promise<number> {
  let bytes = 0;
  for (let [after, end] = [0, store.head]; after < end; ) {
    const { events, through } = await store.dump(after);
    for (const event of events) bytes += event.bytes.length;
    after = through;
  }
  return bytes;
}

/** Undefined for a file system that states no size. */
async function diskOf(folder: string): Promise<Disk | undefined> {
  const { blocks, bavail, bsize } = await statfs(folder);
  return blocks === 0 ? undefined : { freeBytes: bavail * bsize, totalBytes: blocks * bsize };
}

/** `store` is absent where the program has brought its own, whose size is not known. */
export function storeMeter({ storage, data }: Config, store: ManagedStore | undefined): StoreMeter {
  const [backend, disk] = [backendOf(storage), () => diskOf(data)];
  if (!store) return { backend: 'own', disk, bytes: async () => undefined, restMs: DATABASE_REST_MS };
  if (backend === 'memory')
    return { backend, disk, bytes: () => recordBytes(store), restMs: FILES_REST_MS, isCostly: true };
  if (backend === 'postgres') return { backend, disk, bytes: () => tableBytes(storage), restMs: DATABASE_REST_MS };
  const path = storePath(data, backend);
  const bytes = async (): Promise<number> => (await fileBytes(path)) + (await fileBytes(`${path}-wal`));
  return { backend, disk, bytes, restMs: FILES_REST_MS };
}
