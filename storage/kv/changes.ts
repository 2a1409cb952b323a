import { encodeUtf8 } from '../../src/event/bytes/platform.js';
import { type Changes, idsIn } from '../indexed/tables.js';
import type { Batch } from './driver.js';
import { eventKey, HEAD_KEY, MARK_KEY, partKey, stateKey } from './layout.js';

export function addChanges(batch: Batch, changes: Changes): void {
  const { head, mark, added = [], removedSeqs = [], parts = [], removedParts = [], state = [] } = changes;
  for (const seq of removedSeqs) batch.delete(eventKey(seq));
  for (const id of idsIn(removedParts)) batch.delete(partKey(id));
  for (const { seq, bytes } of added) batch.put(eventKey(seq), bytes);
  for (const [id, bytes] of parts) batch.put(partKey(id), bytes);
  for (const [key, value] of state) batch.put(stateKey(key), encodeUtf8(value));
  batch.put(HEAD_KEY, encodeUtf8(String(head)));
  if (mark !== undefined) batch.put(MARK_KEY, encodeUtf8(String(mark)));
}
