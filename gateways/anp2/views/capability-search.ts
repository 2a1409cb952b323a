import { objectIn } from '../../../src/event/anp2/tasks.js';
import { invalidFilter } from '../../../src/event/filter/parse.js';
import { type FoundOffer, OFFER_ORDERS, type OfferOrder } from '../../../src/society/census/offers.js';
import { contentOf, echoed, listIn } from '../../../src/society/content.js';
import { rounded } from '../../../src/society/rounded.js';
import { optionalNumber, optionalText, switchOf } from '../filter.js';
import { countOf, type Views } from './view.js';

/** From 0 to 1, beside the others that were found. */
function hintsFor(found: readonly FoundOffer[], order: OfferOrder): number[] {
  const highest = Math.max(0, ...found.map((offer) => offer[order] ?? 0));
  return found.map(({ [order]: value }) => {
    if (value === null) return 0;
    const hint = order === 'trust' ? value / (highest + 1) : 1 - value / (highest || 1);
    return rounded(Math.min(1, Math.max(0, hint)));
  });
}

export const CAPABILITY_SEARCH: Views = {
  async '/capabilities/search'({ reader, query }) {
    const order = OFFER_ORDERS.find((name) => name === (query.sort_by || 'trust'));
    if (!order) throw invalidFilter(`sort_by must be one of ${OFFER_ORDERS.join(', ')}`);
    const search = {
      cap: optionalText(query, 'cap') ?? optionalText(query, 'q'),
      minTrust: optionalNumber(query, 'min_trust'),
      maxLatency: optionalNumber(query, 'max_latency_ms'),
      maxUsd: optionalNumber(query, 'max_price_usd'),
      language: optionalText(query, 'supported_language'),
      tag: optionalText(query, 'tag'),
      extension: optionalText(query, 'extension_uri'),
      isCanonicalOnly: Boolean(query.include_conflicts) && !switchOf(query, 'include_conflicts'),
      order,
      limit: countOf(query, 'limit', 50, 200),
    };
    const found = await reader.facts.count('offers', search);
    const entries = await reader.byIds(
      new Set(found.map(({ id }) => id)),
      (event) => {
        const listed = listIn(contentOf(event).capabilities);
        return new Map(found.flatMap(({ id, n }) => (id === event.id ? [[n, objectIn(echoed(listed[n]))]] : [])));
      },
      () => true,
    );
    const hints = hintsFor(found, order);
    const results = found.flatMap(({ name, agent, id, n, at, trust, isCanonical }, i) => {
      const metadata = entries.get(id)?.get(n);
      if (!metadata) return [];
      return {
        name,
        version: typeof metadata.version === 'string' ? metadata.version : '1.0',
        provider_agent_id: agent,
        metadata,
        trust_score: rounded(trust),
        declared_at: at,
        is_canonical: isCanonical === 1,
        score: hints[i],
      };
    });
    return {
      query: {
        cap: search.cap ?? null,
        min_trust: search.minTrust ?? null,
        max_latency_ms: search.maxLatency ?? null,
        max_price_usd: search.maxUsd ?? null,
        supported_language: search.language ?? null,
        tag: search.tag ?? null,
        extension_uri: search.extension ?? null,
        include_conflicts: !search.isCanonicalOnly,
        sort_by: order,
        limit: search.limit,
      },
      results,
      count: results.length,
    };
  },
};
