import { concat } from '../bytes/bytes.js';
import type { EventRecord } from '../record.js';

const NEWLINE = Uint8Array.of(10);

export function jsonLines(events: readonly EventRecord[]): Uint8Array {
  return concat(events.flatMap(({ json }) => [json, NEWLINE]));
}
