import { availableParallelism } from 'node:os';
import type { AuditCursor } from '../../storage/indexed/audit.js';
import type { ManagedStore } from '../../storage/indexed/managed.js';
import { isTombstone } from '../../storage/indexed/tombstone.js';
import { messageOf } from '../event/errors.js';
import { EventRecord } from '../event/record.js';
import { type Lane, Verifier } from '../relay/publishing/verifier.js';
import { dumpPages, type OnProgress } from './dump.js';

export type OnFault = (fault: string) => void;

/** Packing the fields again also covers the parts of a record that its id does not. */
function damageOf(event: EventRecord): string | undefined {
  try {
    if (!event.hasValidId()) return 'the id is not the hash of the event';
    const { kind, createdAt, tags, content, idBytes: id, pubkeyBytes: pubkey, sigBytes: sig } = event;
    const packed = EventRecord.from(event.protocol, { id, pubkey, sig, kind, createdAt, tags, content });
    return Buffer.compare(packed.bytes, event.bytes) === 0 ? undefined : 'its header is damaged';
  } catch (error) {
    return `it cannot be read: ${messageOf(error)}`;
  }
}

/** Verifies every event's id and signature, and returns how many there are. */
export async function checkEvents(store: ManagedStore, onFault: OnFault, onProgress: OnProgress): Promise<number> {
  const verifier = new Verifier(availableParallelism());
  const lane: Lane = [];
  const faultOf = async (event: EventRecord): Promise<string | undefined> =>
    damageOf(event) ??
    ((await new Promise((verified) => verifier.verify(lane, { event, verified }))) ? undefined : 'invalid signature');
  let count = 0;
  try {
    for await (const page of dumpPages(store, onProgress)) {
      const events = page.events.filter((event) => !isTombstone(event));
      const faults = await Promise.all(events.map(faultOf));
      events.forEach(({ seq, id }, i) => {
        if (faults[i]) onFault(`event ${id}, number ${seq}: ${faults[i]}`);
      });
      count += events.length;
    }
  } finally {
    await verifier.close();
  }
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
