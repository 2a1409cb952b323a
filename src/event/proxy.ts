import type { EventRecord } from './record.js';

/** The bridge mirrors profiles, notes and replies. */
const LAST_MIRRORED_KIND = 2;

/** The original that an event says it mirrors, in the place where the bridge says so. Anyone can write that tag. */
export function claimedOriginalOf(event: EventRecord): { id: string; protocol: string | undefined } | undefined {
  const [key, id = '', protocol] = (event.kind <= LAST_MIRRORED_KIND && event.tags.at(-1)) || [];
  return key === 'proxy' ? { id, protocol } : undefined;
}
