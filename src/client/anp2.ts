// Signatures that ANP2's governance asks for beside an event's own.
import { idWithout } from '../event/anp2/cosign.js';
import type { EventBody } from '../event/rules.js';
import { type Draft, type LooseDraft, readDraft } from './draft.js';
import { ed25519Key } from './input/keys.js';
import type { Time } from './input/times.js';

/** A draft that several keys sign must not take its time from any one's clock. */
export type DatedDraft = Draft & { readonly createdAt: bigint };
export type LooseDatedDraft = LooseDraft & { readonly createdAt: Time };

export function bodyOf(draft: LooseDatedDraft): EventBody {
  const { kind, createdAt, tags = [], content = '' } = readDraft(draft, 'anp2');
  if (createdAt === undefined) throw new TypeError('a draft that several keys sign needs a createdAt');
  return { kind, createdAt, tags, content };
}

/** What the `pq_sig` tags of `author`'s sovereign act sign. Add them before the cosignatures. */
export function postQuantumMessage(author: string, draft: LooseDatedDraft): Uint8Array {
  return idWithout(['cosign', 'pq_sig'], ed25519Key(author, 'author'), bodyOf(draft));
}
