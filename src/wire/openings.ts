// Tells a frequent JSON message by its first bytes.
import { compareAt } from '../event/bytes/bytes.js';
import { encodeUtf8 } from '../event/bytes/platform.js';

/** As JavaScript spells it, and as Python does. */
export function usualOpenings(compact: string): Uint8Array[] {
  return [compact, compact.replace(/[:,]/g, '$& ')].map(encodeUtf8);
}

/** 0 if `json` starts with none of them. */
export function openingLength(json: Uint8Array, openings: readonly Uint8Array[]): number {
  for (const opening of openings) if (compareAt(json, 0, opening, 0, opening.length) === 0) return opening.length;
  return 0;
}
