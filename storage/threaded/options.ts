import type { Durability } from '../../src/relay/store.js';

export const DISK_BACKENDS = ['sqlite', 'rocksdb', 'leveldb'] as const;
export type DiskBackend = (typeof DISK_BACKENDS)[number];

/** What a store's thread is started with. Each backend's folder has an `open.ts` whose `openTables` takes it. */
export interface TablesOptions {
  readonly backend: DiskBackend | 'postgres';
  readonly path: string;
  readonly durability: Durability;
  /** A writer that is `alone` shuts every other connection out, and answers the reads too. */
  readonly role: 'writer' | 'reader' | 'alone';
}

/** For a message. A URL may hold a password. */
export function placeOf(backend: TablesOptions['backend'], path: string): string {
  return backend === 'postgres' ? `the database at ${new URL(path).host}${new URL(path).pathname}` : path;
}
