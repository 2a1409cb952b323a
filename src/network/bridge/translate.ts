import { MAX_TAG_VALUE_BYTES } from '../../event/aether/tags.js';
import { isHex } from '../../event/bytes/bytes.js';
import { encodeUtf8, isUtf8 } from '../../event/bytes/platform.js';
import { mirrorTags } from '../../event/copies.js';
import { type EventRecord, rulesOf } from '../../event/record.js';
import { type EventBody, PROTOCOLS, type Protocol, type Tag } from '../../event/rules.js';
import { nsToSeconds, secondsToNs } from '../../event/time.js';
import { isProtected } from '../../relay/policy.js';
import type { Mirrors } from './mirrors.js';

export const PROFILE_KIND = 0;
export const NOTE_KIND = 1;
export const ANP2_REPLY_KIND = 2;
/** Each costs up to three reads. */
const MAX_REFERENCES = 32;

export function targetsOf(event: EventRecord): Protocol[] {
  if (isProtected(event) || !isUtf8(event.content)) return [];
  // ANP2 keeps everything for good, so what is meant to expire does not go there.
  return PROTOCOLS.filter((target) => target !== event.protocol && (target !== 'anp2' || event.expiresAt === 0));
}

/** The time of an event as `target` takes it: in whole seconds, and not further ahead than it allows. */
export function timeIn(target: Protocol, createdAt: bigint, nowMs: number): bigint {
  const latest = Math.floor(nowMs / 1000) + rulesOf(target).maxSecondsAhead;
  return secondsToNs(Math.min(nsToSeconds(createdAt), latest));
}

/** ANP2 and Aether write `["e", id, marker]`, and Nostr `["e", id, relay, marker]` (NIP-10). */
async function threadTags(event: EventRecord, target: Protocol, mirrors: Mirrors): Promise<Tag[]> {
  const tags: Tag[] = [];
  const authors = new Set<string>();
  const references = event.tags.filter(([key, id]) => key === 'e' && isHex(id, 32));
  for (const [, id = '', ...rest] of references.slice(0, MAX_REFERENCES)) {
    const parent = await mirrors.counterpart(event.protocol, id, target);
    if (!parent) continue;
    const marker = rest.filter((value) => ['root', 'reply', 'mention'].includes(value)).slice(0, 1);
    tags.push(['e', parent.id, ...(target === 'nostr' && marker.length > 0 ? [''] : []), ...marker]);
    authors.add(parent.pubkey);
  }
  return [...tags, ...[...authors].map((pubkey) => ['p', pubkey])];
}

export async function translate(
  event: EventRecord,
  target: Protocol,
  mirrors: Mirrors,
  nowMs: number,
): Promise<EventBody> {
  const thread = event.kind === PROFILE_KIND ? [] : await threadTags(event, target, mirrors);
  const topics = event.tags
    .filter(([key, topic]) => key === 't' && topic !== undefined && encodeUtf8(topic).length <= MAX_TAG_VALUE_BYTES)
    .map((tag) => tag.slice(0, 2));
  const expiry = event.expiresAt === 0 ? [] : [['expiration', String(Math.floor(event.expiresAt / 1000))]];
  const noteKind = target === 'anp2' && thread.length > 0 ? ANP2_REPLY_KIND : NOTE_KIND;
  return {
    kind: event.kind === PROFILE_KIND ? PROFILE_KIND : noteKind,
    createdAt: timeIn(target, event.createdAt, nowMs),
    tags: [...thread, ...topics, ...expiry, ...mirrorTags(event)],
    content: event.content,
  };
}
