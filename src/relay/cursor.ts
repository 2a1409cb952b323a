import { quoted, RelayError } from '../event/errors.js';

/** Stands before the first event of any store. */
export const START_CURSOR = '0';

const CURSOR = /^([0-9a-f]+)-(\d{1,15})$/;

export function formatCursor(storeId: string, seq: number): string {
  return `${storeId}-${seq}`;
}

/** Refuses another store's cursor, since resuming from it would skip events in silence. */
export function parseCursor(cursor: string, storeId: string, head: number): number {
  if (cursor === START_CURSOR) return 0;
  const [, id, seq] = CURSOR.exec(cursor) ?? [];
  if (id === storeId && Number(seq) <= head) return Number(seq);
  throw new RelayError('invalid_message', `the cursor ${quoted(cursor)} is not from this relay's store`);
}
