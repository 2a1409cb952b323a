// A peer that is sent a note must also hear that it was withdrawn, whatever its filters ask for.
import { ANP2_REVOKE_KIND } from '../../event/anp2/rules.js';
import { NOSTR_DELETION_KIND, NOSTR_VANISH_KIND } from '../../event/deletion.js';
import type { Filter } from '../../event/filter/filter.js';
import type { JsonObject } from '../../event/json/json.js';
import { DEFAULT_LIMITS } from '../../relay/limits.js';

/** Of ANP2's profiles, only those that change who may read their agent are let through. */
const WITHDRAWING_KINDS = { nostr: [NOSTR_DELETION_KIND, NOSTR_VANISH_KIND], anp2: [0, ANP2_REVOKE_KIND] };
const MIRRORED_KINDS = [0, 1, 2];
/** With more, naming them again could take a subscription past its limit on values. */
const MAX_AUTHORS = 3000;

/** Filters, as the native protocol writes them, for what may withdraw the matches of these. */
export function withdrawalsOf(filters: readonly Filter[], speaks: string): JsonObject[] {
  const found = (['nostr', 'anp2'] as const).flatMap((protocol) => {
    // A mirror is withdrawn in its original's protocol.
    const carriesMirrors = ({ kinds, authors }: Filter): boolean =>
      speaks === 'aether' && !authors && MIRRORED_KINDS.some((kind) => kinds?.has(kind) ?? true);
    const concerned = filters.filter((filter) => filter.protocols.includes(protocol) || carriesMirrors(filter));
    const authors = [...new Set(concerned.flatMap((filter) => [...(filter.authors ?? [])]))];
    const isByAuthor = concerned.every((filter) => filter.authors) && authors.length <= MAX_AUTHORS;
    return concerned.length > 0
      ? { protocols: [protocol], kinds: WITHDRAWING_KINDS[protocol], ...(isByAuthor && { authors }) }
      : [];
  });
  return found.slice(0, DEFAULT_LIMITS.maxFilters - filters.length);
}
