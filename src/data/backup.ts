import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import type { ManagedStore } from '../../storage/indexed/managed.js';
import type { Readable } from '../../storage/rescue/open.js';
import { openDiskStore } from '../../storage/threaded/open.js';
import type { DiskBackend } from '../../storage/threaded/options.js';
import { messageOf } from '../event/errors.js';
import { SECRET_FILES } from '../files/secret-files.js';
import { syncFolder } from '../files/sync-folder.js';
import { bequeathCursors } from '../relay/reading/cursor.js';
import { isLifeMark, LIVES_KEY, type Life, lifeOf } from '../relay/reading/lives.js';
import { storePath, UNFINISHED_BACKUP } from '../server/open-store.js';
import { type DumpWatcher, soundPages } from './dump.js';

export interface BackupOptions {
  readonly from: string;
  readonly to: string;
  readonly backend: DiskBackend;
}

async function copyInto(copy: ManagedStore, store: Readable, watch: DumpWatcher): Promise<void> {
  // State first, so that no follower's cursor is ahead of what it did; and again, for what it noted meanwhile.
  const early = await store.listState().catch((error: unknown) => {
    watch.onLost(`the store's own notes, such as its cursors and its groups, cannot be read: ${messageOf(error)}`);
  });
  const marked: Life[] = [];
  for await (const { events, through } of soundPages(store, watch)) {
    marked.push(...events.filter(isLifeMark).map(lifeOf));
    await copy.restore({ events: events.filter((event) => !isLifeMark(event)), through });
  }
  if (!early) return;
  const state = new Map([...(await store.listState()), ...early.filter(([key]) => key !== LIVES_KEY)]);
  bequeathCursors(state, store.id, marked, copy.head);
  await copy.restoreState([...state]);
}

/**
 * Makes `to` a data folder of its own. Only records are read, and the copy's index is built anew. The store gets its
 * name last, so a backup that was cut short is never taken for a whole one.
 */
export async function backUp(store: Readable, { from, to, backend }: BackupOptions, watch: DumpWatcher): Promise<void> {
  const scratch = join(to, UNFINISHED_BACKUP);
  if (existsSync(scratch)) throw new Error(`${to} holds a backup that was cut short: remove it first`);
  if (existsSync(to) && readdirSync(to).some((name) => name !== 'lost+found')) {
    throw new Error(`${to} is not empty, and a backup never overwrites anything`);
  }
  mkdirSync(scratch, { recursive: true, mode: 0o700 });
  chmodSync(to, 0o700);
  try {
    const copy = await openDiskStore(backend, storePath(scratch, backend));
    try {
      await copyInto(copy, store, watch);
      // Closing would empty the engine's log into the store too, but says nothing if there is no room to.
      await copy.scrub(0, 0);
    } finally {
      await copy.close();
    }
    for (const name of SECRET_FILES.filter((each) => existsSync(join(from, each)))) {
      writeFileSync(join(to, name), readFileSync(join(from, name)), { mode: 0o600, flush: true });
    }
    renameSync(storePath(scratch, backend), storePath(to, backend));
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
  syncFolder(to);
}
