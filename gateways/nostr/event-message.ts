import { readUsualEvent } from '../../src/event/json/usual.js';
import type { EventRecord } from '../../src/event/record.js';
import { openingLength, usualOpenings } from '../../src/wire/openings.js';

const OPENINGS = usualOpenings('["EVENT",{');
const END_OF_LIST = 0x5d;

/** The event of a client's sound EVENT message, in a usual spelling. */
export function readUsualEventMessage(message: Uint8Array): EventRecord | undefined {
  const start = openingLength(message, OPENINGS) - 1;
  const end = message.length - 1;
  return start > 0 && message[end] === END_OF_LIST ? readUsualEvent('nostr', message, start, end) : undefined;
}
