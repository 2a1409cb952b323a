// Signatures that ANP2's governance asks for beside an event's own.
import { idWithout } from '../event/anp2/cosign.js';
import type { EventBody } from '../event/rules.js';
import type { Draft } from './draft.js';

/** A draft that several keys sign must not take its time from any one's clock. */
export type DatedDraft = Draft & { readonly createdAt: bigint };

export function bodyOf({ kind, createdAt, tags = [], content = '' }: DatedDraft): EventBody {
  if (typeof createdAt !== 'bigint') throw new TypeError('a draft that several keys sign needs a createdAt');
  return { kind, createdAt, tags, content };
}

/** What the `pq_sig` tags of `author`'s sovereign act sign. Add them before the cosignatures. */
export function postQuantumMessage(author: string, draft: DatedDraft): Uint8Array {
  return idWithout(['cosign', 'pq_sig'], author, bodyOf(draft));
}
