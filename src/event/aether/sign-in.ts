// A native client proves a key by publishing this kind with its Noise handshake's hash, which fits no other session.
import type { EventRecord } from '../record.js';
import { firstTagValue } from '../rules.js';

export const SIGN_IN_KIND = 22_242;
export const SIGN_IN_TAG = 'noise';

export function signInHashOf(event: EventRecord): string | undefined {
  return event.kind === SIGN_IN_KIND ? firstTagValue(event.tags, SIGN_IN_TAG) : undefined;
}
