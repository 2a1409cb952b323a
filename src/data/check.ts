import type { AuditCursor } from '../../storage/indexed/audit.js';
import type { ManagedStore } from '../../storage/indexed/managed.js';
import { isTombstone } from '../../storage/indexed/tombstone.js';
import { isLifeMark } from '../relay/reading/lives.js';
import { type DumpWatcher, soundPages } from './dump.js';

/** Verifies every event's id and signature, and returns how many are sound. */
export async function checkEvents(store: ManagedStore, watch: DumpWatcher): Promise<number> {
  let count = 0;
  for await (const { events } of soundPages(store, watch))
    count += events.filter((event) => !isTombstone(event) && !isLifeMark(event)).length;
  return count;
}

/** Counts the index entries that are missing or belong to no event, and with `repair` puts them right. */
export async function checkIndex(store: ManagedStore, repair: boolean): Promise<{ missing: number; stray: number }> {
  const found = { missing: 0, stray: 0 };
  for (let cursor: AuditCursor | undefined = { seq: 0 }; cursor; ) {
    const { missing, stray, next } = await store.audit(cursor, repair);
    found.missing += missing;
    found.stray += stray;
    cursor = next;
  }
  return found;
}
