// Compares the index with the records, in both directions and in small steps.
import { LRUCache } from 'lru-cache';
import { bytesOf, KEY_BYTES, KeyList, type Keys, keysIn, seqAt } from './keys.js';
import type { IndexView } from './runs/view.js';
import type { Terms } from './terms.js';

const KEYS_PER_STEP = 8192;
const NUMBERS_PER_PAGE = 1024;
const MAX_AUDITS_UNDER_WAY = 4;

/** First the records are walked by number, and then the index by key. An audit begins at number 0. */
export type AuditCursor = ({ readonly seq: number } | { readonly key: Uint8Array }) & { readonly audit?: number };

export interface AuditStep {
  /** How many keys a record should have, and the index lacks. */
  readonly missing: number;
  /** How many keys in the index belong to no record. */
  readonly stray: number;
  readonly next: AuditCursor | undefined;
}

/**
 * How many of each record's keys the index has. Any more under its number are stray, so the walk through the index needs
 * no record: working out a long list's keys again at each step would take time by the square.
 */
class Tally {
  /** The last number that was counted. */
  through = 0;
  readonly #pages = new Map<number, Int32Array>();

  /** Adds `change` for each key, and returns how many of them found their record's count used up. */
  add(keys: Keys, change: 1 | -1): number {
    let over = 0;
    for (let at = 0; at < keys.byteLength; at += KEY_BYTES) {
      const seq = seqAt(keys, at);
      if (seq > this.through) continue;
      const [number, i] = [Math.floor(seq / NUMBERS_PER_PAGE), seq % NUMBERS_PER_PAGE];
      const page = this.#pages.get(number) ?? new Int32Array(NUMBERS_PER_PAGE);
      this.#pages.set(number, page);
      page[i] = (page[i] as number) + change;
      if ((page[i] as number) < 0) over++;
    }
    return over;
  }
}

/** The oldest makes way, since a caller may stop asking. */
const tallies = new LRUCache<number, Tally>({ max: MAX_AUDITS_UNDER_WAY });
let lastAudit = 0;

export async function auditStep(view: IndexView, terms: Terms, cursor: AuditCursor): Promise<AuditStep> {
  const audit = cursor.audit ?? ++lastAudit;
  if (cursor.audit === undefined) tallies.set(audit, new Tally());
  const tally = tallies.get(audit);
  if (!tally) throw new Error(`at most ${MAX_AUDITS_UNDER_WAY} checks can run at once`);
  const step = await ('key' in cursor
    ? walkKeys(view, tally, cursor.key)
    : walkRecords(view, terms, tally, cursor.seq));
  if (!step.next) tallies.delete(audit);
  return { ...step, next: step.next && { ...step.next, audit } };
}

async function walkRecords(view: IndexView, terms: Terms, tally: Tally, after: number): Promise<AuditStep> {
  const { snapshot } = view;
  const events = await snapshot.loadRange(after, snapshot.head);
  const list = new KeyList();
  terms.addKeysOfSound(events, list);
  const missing = await view.missing(list.keys);
  tally.through = events.at(-1)?.seq ?? snapshot.head;
  tally.add(list.keys, 1);
  tally.add(missing, -1);
  const next = tally.through < snapshot.head ? { seq: tally.through } : { key: new Uint8Array(0) };
  return { missing: missing.byteLength / KEY_BYTES, stray: 0, next };
}

async function walkKeys(view: IndexView, tally: Tally, after: Uint8Array): Promise<AuditStep> {
  const keys = await view.keysAfter(keysIn(after), KEYS_PER_STEP);
  let stray = tally.add(keys, -1);
  for (let at = 0; at < keys.byteLength; at += KEY_BYTES) if (seqAt(keys, at) > view.snapshot.head) stray++;
  const next = keys.byteLength === 0 ? undefined : { key: Uint8Array.from(bytesOf(keys).subarray(-KEY_BYTES)) };
  return { missing: 0, stray, next };
}
