// The fields of a message in the `binary` format.
import { toHex } from '../event/bytes/platform.js';
import { RelayError } from '../event/errors.js';
import { MAX_BATCH_ITEMS } from './batch.js';
import { listOf } from './binary-filter.js';
import { invalidMessage } from './messages.js';

export function readId(id: Uint8Array | null): string | undefined {
  return id?.length === 32 ? toHex(id) : undefined;
}

export function batchOf<Item>(length: number, itemAt: (index: number) => Item | null): Item[] {
  if (length > MAX_BATCH_ITEMS) throw new RelayError('too_large', `a batch may hold at most ${MAX_BATCH_ITEMS} items`);
  return listOf(length, itemAt);
}

export function present<Value>(value: Value | null | undefined, name: string): Value {
  if (value === null || value === undefined) throw invalidMessage(`the message lacks ${name}`);
  return value;
}
