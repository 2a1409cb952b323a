import type { EventRecord } from '../record.js';

/** Anyone can publish anything, so content that is not JSON is just undefined. */
export function contentJson({ text }: EventRecord): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
