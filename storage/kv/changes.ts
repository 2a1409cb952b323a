import { concat } from '../../src/event/bytes/bytes.js';
import { encodeUtf8 } from '../../src/event/bytes/platform.js';
import { KEY_BYTES, type Keys, keyOf, NO_KEYS, splitKeys, termAt } from '../indexed/keys.js';
import type { Changes } from '../indexed/tables.js';
import { isDeletedTerm, isUniqueTerm } from '../indexed/terms.js';
import type { Batch } from './driver.js';
import { eventKey, HEAD_KEY, stateKey } from './layout.js';
import { hasKey, type KvSnapshot } from './snapshot.js';

function forEachKey(keys: Keys, visit: (term: number, key: Uint8Array) => void): void {
  for (let at = 0; at < keys.length; at += KEY_BYTES) visit(termAt(keys, at), keys.subarray(at, at + KEY_BYTES));
}

/** Returns what fills one batch with the changes. */
export async function batchOf(changes: Changes, snapshot: KvSnapshot): Promise<(batch: Batch) => void> {
  const { head, added = [], addedKeys = NO_KEYS, removedSeqs = [], removedKeys = NO_KEYS, state = [] } = changes;
  const uniqueTerms = new Set<number>();
  for (const keys of [removedKeys, addedKeys]) {
    for (let at = 0; at < keys.length; at += KEY_BYTES)
      if (isUniqueTerm(termAt(keys, at))) uniqueTerms.add(termAt(keys, at));
  }
  const values = await snapshot.lookUp([...uniqueTerms]);

  return (batch) => {
    for (const seq of removedSeqs) batch.delete(eventKey(seq));
    for (const { seq, bytes } of added) batch.put(eventKey(seq), bytes);
    forEachKey(removedKeys, (term, key) => {
      if (!isUniqueTerm(term)) batch.delete(key);
      else values.set(term, concat(splitKeys(values.get(term) ?? NO_KEYS).filter((other) => !hasKey(other, key))));
    });
    forEachKey(addedKeys, (term, key) => {
      const others = values.get(term);
      if (!isUniqueTerm(term)) batch.put(key, NO_KEYS);
      else values.set(term, others?.length ? concat([...splitKeys(others), key].sort(Buffer.compare)) : key);
      if (isDeletedTerm(term)) batch.put(keyOf(term), NO_KEYS);
    });
    for (const term of uniqueTerms) {
      const keys = values.get(term) as Keys;
      if (keys.length > 0) batch.put(keyOf(term), keys);
      else batch.delete(keyOf(term));
    }
    for (const [key, value] of state) batch.put(stateKey(key), encodeUtf8(value));
    batch.put(HEAD_KEY, encodeUtf8(String(head)));
  };
}
