import type { EventRecord } from '../record.js';

/** The public key under which a relay notes things for itself, and the lowest kind that it uses. */
export const OWN_AUTHOR = 'b2fa459d942f5866b8669c5a082388945a6a27ff513127683b32bbf520ab6b91';
const FIRST_OWN_KIND = 39_990;

export function isOwnRecord(event: EventRecord): boolean {
  return event.kind >= FIRST_OWN_KIND && event.protocol === 'aether' && event.pubkey === OWN_AUTHOR;
}
