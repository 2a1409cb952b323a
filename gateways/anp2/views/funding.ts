// §13.

import { authorsOf } from '../../../src/event/filter/filter.js';
import type { JsonObject } from '../../../src/event/json/json.js';
import type { EventRecord } from '../../../src/event/record.js';
import { firstTagValue } from '../../../src/event/rules.js';
import { nsToSeconds, secondsToNs } from '../../../src/event/time.js';
import { contentOf, echoed, nameOrNull } from '../../../src/society/content.js';
import { chainOf } from '../../../src/society/donations.js';
import { KIND } from '../../../src/society/kinds.js';
import { checkAdmitted, countOf, type Views, windowStart } from './view.js';

/** The relay has no prices, so only these can be added up. */
const DOLLARS: readonly unknown[] = ['USD', 'USDC', 'USDT'];
const MAX_ATTESTATIONS = 10_000;
const MAX_REPORT_BYTES = 64 * 1024;

/** In millionths, so that the sum is exact. */
function dollarsOf({ amount, asset, private: isPrivate }: JsonObject): bigint {
  const text = typeof amount === 'string' || typeof amount === 'number' ? String(amount) : '';
  const [, whole, fraction = ''] = /^(\d{1,15})(?:\.(\d+))?$/.exec(text) ?? [];
  return whole && !isPrivate && DOLLARS.includes(asset) ? BigInt(whole + fraction.padEnd(6, '0').slice(0, 6)) : 0n;
}

function reportOf(event: EventRecord): JsonObject {
  const report = event.size > MAX_REPORT_BYTES ? null : echoed(contentOf(event));
  return { event_id: event.id, agent_id: event.pubkey, created_at: nsToSeconds(event.createdAt), report };
}

export const FUNDING: Views = {
  async '/funding/:agent'(request) {
    checkAdmitted(request);
    const { reader, subject: agent } = request;
    const since = secondsToNs(windowStart(request, '30d'));
    const [transfers, donors] = [new Set<string>(), new Set<string>()];
    let millionths = 0n;
    const attestations = {
      kinds: new Set([KIND.donation]),
      tags: new Map([['p', new Set([agent])]]),
      since,
      limit: MAX_ATTESTATIONS,
    };
    for await (const page of reader.pages(attestations)) {
      for (const event of page) {
        const content = contentOf(event);
        const isRepeat = firstTagValue(event.tags, 'verified_by_external') !== undefined;
        if (
          (content.type ?? 'sent') !== 'sent' ||
          isRepeat ||
          event.pubkey === agent ||
          reader.society.rulings.bans.has(event.pubkey)
        )
          continue;
        const transfer = `${event.pubkey} ${chainOf(event, content)} ${nameOrNull(content.tx_hash)?.toLowerCase() ?? event.id}`;
        if (!transfers.has(transfer)) millionths += dollarsOf(content);
        transfers.add(transfer);
        donors.add(event.pubkey);
      }
    }
    const latest = await reader.sample(
      ...[KIND.fundingAddress, KIND.capacity].map((kind) => ({
        kinds: new Set([kind]),
        ...authorsOf([agent]),
        limit: 1,
      })),
    );
    const [address, capacity] = [KIND.fundingAddress, KIND.capacity].map((kind) =>
      latest.find((event) => event.kind === kind),
    );
    const declared = address ? contentOf(address) : {};
    const cents = (millionths + 5000n) / 10_000n;
    return {
      agent_id: agent,
      received_count: transfers.size,
      received_unique_donors: donors.size,
      received_unverified_count: transfers.size,
      received_verified_count: 0,
      ...(declared.disclose_totals === true && {
        total_usd_equivalent: `${cents / 100n}.${String(cents % 100n).padStart(2, '0')}`,
      }),
      transparency_url: nameOrNull(declared.transparency_url),
      addresses: Array.isArray(declared.addresses) ? echoed(declared.addresses) : [],
      capacity_report: capacity ? reportOf(capacity) : null,
    };
  },

  async '/capacity/:agent'({ reader, subject, query }) {
    const search = {
      kinds: new Set([KIND.capacity]),
      ...authorsOf([subject]),
      limit: countOf(query, 'limit', 20, 100),
    };
    return (await reader.sample(search)).map(reportOf);
  },
};
