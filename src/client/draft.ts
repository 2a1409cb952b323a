import { fromBase64 } from '../event/bytes/platform.js';
import { invalidEvent } from '../event/json/fields.js';
import { EventRecord } from '../event/record.js';
import type { Protocol, Tag } from '../event/rules.js';
import { NS_PER_SECOND } from '../event/time.js';
import { isNostrForm } from '../files/typed-keys.js';
import { warnOnce } from '../files/warn-once.js';
import { type Content, readContent } from './input/content.js';
import { optionReader } from './input/options.js';
import { instant, isNanoseconds, type Time, unitOf } from './input/times.js';
import { asGiven, isRecord, wrong } from './input/values.js';

export interface Draft {
  readonly kind: number;
  readonly content?: string | Uint8Array;
  readonly tags?: readonly Tag[];
  /** Nanoseconds; whole seconds in Nostr and ANP2. By default now, and later than what the event replaces. */
  readonly createdAt?: bigint | undefined;
}

/** A draft in any of the forms that are taken. */
export interface LooseDraft extends Omit<Draft, 'content' | 'createdAt'> {
  readonly content?: Content | undefined;
  readonly createdAt?: Time | undefined;
}

const readFields = optionReader<Draft>(
  'a draft',
  { kind: asGiven, content: readContent, tags: asGiven, createdAt: instant },
  {
    advice: {
      bytes: 'an event that is spread or cloned loses its tags and content, so pass the event itself or its JSON',
      protocol: 'the key decides that, as in Key.generate("nostr")',
      pubkey: 'the key that signs is the author',
      pow: 'a pool does the work that relays ask for, and key.mine does more',
      d: "it goes in tags, as ['d', name]",
      to: "a recipient goes in tags, as ['p', key], and key.encrypt keeps the content private",
    },
  },
);

/** Whether it is already as it would be read, which nearly every draft is. */
function isPlain(draft: Record<string, unknown>): boolean {
  for (const name in draft) {
    if (name !== 'kind' && name !== 'content' && name !== 'tags' && name !== 'createdAt') return false;
  }
  const { content, tags, createdAt } = draft;
  const hasPlainContent = typeof content === 'string' || content === undefined || content instanceof Uint8Array;
  return hasPlainContent && tags !== null && (createdAt === undefined || isNanoseconds(createdAt));
}

function withoutSignature({ kind, tags, content, content_b64: base64 }: Record<string, unknown>): object {
  warnOnce('a signed event was taken for a draft: its kind, tags and content are signed anew, with the time now');
  return { kind, tags, content: typeof base64 === 'string' ? fromBase64(base64) : content };
}

/** Their shape is checked when they are packed. */
function checkTagValues(tags: readonly Tag[], protocol: Protocol): void {
  for (const tag of tags) {
    const key = tag?.[0];
    if (key === 'expiration') checkExpiration(tag[1], protocol);
    else if ((key === 'p' || key === 'e') && tag[1]?.length !== 64 && isNostrForm(tag[1]))
      warnOnce(`a draft's ${key} tag holds an npub or the like, but readers look for hex there`);
  }
}

function checkExpiration(value: string | undefined, protocol: Protocol): void {
  if (protocol === 'anp2') return;
  if (unitOf(Number(value))?.name === 'milliseconds' && Number(value) < 4e12)
    throw new TypeError('the expiration tag counts seconds; with this time in milliseconds the event would not expire');
  if (protocol === 'nostr' && !/^\d{1,12}$/.test(String(value)))
    warnOnce('the expiration tag must be whole Unix seconds, so this event never expires');
}

export function readDraft(given: unknown, protocol: Protocol): Draft {
  if (given instanceof EventRecord) return given;
  if (!isRecord(given)) throw wrong('a draft', 'an object such as { kind: 1, content }', given);
  let draft = given as unknown as Draft;
  if (!isPlain(given)) {
    draft = readFields(given.sig === undefined ? given : withoutSignature(given));
    const { createdAt } = draft;
    // A Date has milliseconds, which these protocols have no room for.
    if (createdAt !== undefined && protocol !== 'aether' && typeof given.createdAt !== 'bigint')
      draft = { ...draft, createdAt: createdAt - (createdAt % NS_PER_SECOND) };
  }
  if (Array.isArray(draft.tags)) checkTagValues(draft.tags, protocol);
  else if (draft.tags !== undefined) throw invalidEvent("tags must be a list, such as [['t', 'news']]");
  return draft;
}
