// Compares the index with the records, in both directions and in small steps.
import type { EventRecord } from '../../src/event/record.js';
import { bytesOf, KEY_BYTES, KeyList, type Keys, keysIn, seqAt, sizeAt } from './keys.js';
import type { IndexView } from './runs/view.js';
import type { Snapshot } from './tables.js';
import type { Terms } from './terms.js';

const KEYS_PER_STEP = 1000;
const MAX_LOAD_BYTES = 4 * 1024 * 1024;

/** First the records are walked by number, and then the index by key. */
export type AuditCursor = { readonly seq: number } | { readonly key: Uint8Array };

export interface AuditStep {
  /** How many keys a record should have, and the index lacks. */
  readonly missing: number;
  /** How many keys in the index belong to no record. */
  readonly stray: number;
  readonly next: AuditCursor | undefined;
}

function keysOf(events: readonly EventRecord[], terms: Terms): Keys {
  const list = new KeyList();
  terms.addKeysOfSound(events, list);
  return list.keys;
}

function textsOf(keys: Keys): string[] {
  const text = bytesOf(keys).toString('latin1');
  return Array.from({ length: text.length / KEY_BYTES }, (_, i) => text.slice(i * KEY_BYTES, (i + 1) * KEY_BYTES));
}

export async function auditStep(view: IndexView, terms: Terms, cursor: AuditCursor): Promise<AuditStep> {
  const { snapshot } = view;
  if ('key' in cursor) {
    const keys = await view.keysAfter(keysIn(cursor.key), KEYS_PER_STEP);
    const next = keys.byteLength === 0 ? undefined : { key: Uint8Array.from(bytesOf(keys).subarray(-KEY_BYTES)) };
    return { missing: 0, stray: await strayAmong(snapshot, terms, keys), next };
  }
  const events = await snapshot.loadRange(cursor.seq, snapshot.head);
  const last = events.at(-1);
  const next = last && last.seq < snapshot.head ? { seq: last.seq } : { key: new Uint8Array(0) };
  return { missing: (await view.missing(keysOf(events, terms))).byteLength / KEY_BYTES, stray: 0, next };
}

async function strayAmong(snapshot: Snapshot, terms: Terms, keys: Keys): Promise<number> {
  const unclaimed = new Set(textsOf(keys));
  const sizes = new Map<number, number>();
  for (let at = 0; at < keys.byteLength; at += KEY_BYTES) sizes.set(seqAt(keys, at), sizeAt(keys, at));
  let seqs: number[] = [];
  let bytes = 0;
  for (const [seq, size] of sizes) {
    sizes.delete(seq);
    seqs.push(seq);
    bytes += size;
    if (bytes < MAX_LOAD_BYTES && sizes.size > 0) continue;
    for (const claimed of textsOf(keysOf(await snapshot.load(seqs), terms))) unclaimed.delete(claimed);
    seqs = [];
    bytes = 0;
  }
  return unclaimed.size;
}
