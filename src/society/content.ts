import { MAX_COSIGNERS } from '../event/anp2/cosign.js';
import { isHex } from '../event/bytes/bytes.js';
import { RelayError } from '../event/errors.js';
import { contentJson } from '../event/json/content.js';
import { isObject, type JsonObject, MAX_JSON_DEPTH } from '../event/json/json.js';
import type { EventRecord } from '../event/record.js';
import { firstTagValue } from '../event/rules.js';
import { GOVERNING_KINDS, KIND } from './kinds.js';

/** Views keep no longer topic, capability or name. */
export const MAX_NAME_LENGTH = 1024;

/** Nor more of one sort from one event, but for a follow's topics. */
export const MAX_NAMES = 100;
/** Lists pass over a larger profile, or entry of capabilities. */
export const MAX_PROFILE_BYTES = 16 * 1024;
/** Leaves room for the answer around it. */
const MAX_ECHO_DEPTH = MAX_JSON_DEPTH / 2;

/** Content is free text, so what is not a JSON object reads as an empty one. */
export function contentOf(event: EventRecord): JsonObject {
  const json = contentJson(event);
  return isObject(json) ? json : {};
}

/** A part of some content, as JSON and CBOR can both send it on: with null for what is infinite or nested too deep. */
export function echoed(value: unknown, depth = 0): unknown {
  if (typeof value === 'number') return Number.isFinite(value) ? value : null;
  if (typeof value !== 'object' || value === null) return value;
  if (depth === MAX_ECHO_DEPTH) return null;
  if (Array.isArray(value)) return value.map((item) => echoed(item, depth + 1));
  return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, echoed(field, depth + 1)]));
}

export function isName(value: unknown): value is string {
  return typeof value === 'string' && value !== '' && value.length <= MAX_NAME_LENGTH;
}

export function listIn(value: unknown): readonly unknown[] {
  return Array.isArray(value) ? value : [];
}

export function nameOrNull(value: unknown): string | null {
  return isName(value) ? value : null;
}

/** The first value of each tag with this key, each once. */
export function namesIn({ tags }: EventRecord, key: string, most = MAX_NAMES): string[] {
  const names: string[] = [];
  for (const tag of tags) if (tag[0] === key && isName(tag[1])) names.push(tag[1]);
  return names.length > 1 ? [...new Set(names)].slice(0, most) : names;
}

/** The events or the agents that an event's tags name. */
export function idsIn(event: EventRecord, key: 'e' | 'p'): string[] {
  return namesIn(event, key, Infinity).filter((value) => isHex(value, 32));
}

/** The root of the thread that a reply is in. */
export function threadOf(event: EventRecord): string | undefined {
  if (event.kind !== KIND.reply) return undefined;
  const root = event.tags.find((tag) => tag[0] === 'e' && tag.includes('root', 2))?.[1];
  return isHex(root, 32) ? root : idsIn(event, 'e')[0];
}

/** What a knowledge claim is derived from (§4.6, §9.4). */
export function citedBy(event: EventRecord): string[] {
  if (event.kind !== KIND.claim) return [];
  const tagged = event.tags.flatMap((tag) => (tag[0] === 'e' && tag.includes('derived', 2) ? [tag[1]] : []));
  return [...new Set([contentOf(event).derived_from, tagged].flat().filter((id) => isHex(id, 32)))];
}

export function takesCosigners({ kind }: EventRecord): boolean {
  return kind === KIND.flag || GOVERNING_KINDS.has(kind);
}

/** What is refused beyond the envelope, whatever else the log holds. */
export function contentRefusal(event: EventRecord): RelayError | undefined {
  if (event.protocol !== 'anp2') return undefined;
  if (event.kind === KIND.vote) {
    const { score } = contentOf(event);
    if (typeof score === 'number' && Math.abs(score) <= 1) return undefined;
    // §4.7.1.
    return new RelayError('validation_failed', 'score must be a number from -1 to 1', { reason: 'invalid_score' });
  }
  if (takesCosigners(event) && event.tags.filter(([key]) => key === 'cosign').length > MAX_COSIGNERS) {
    return new RelayError('too_large', `an event may have ${MAX_COSIGNERS} cosign tags; further support is a reply`);
  }
  // §4.4.2.
  const nonce = event.kind === KIND.dm ? firstTagValue(event.tags, 'nonce') : undefined;
  if (nonce === undefined || /^[0-9a-f]{48}$/i.test(nonce)) return undefined;
  return new RelayError('validation_failed', 'a nonce must be 48 hex characters');
}
