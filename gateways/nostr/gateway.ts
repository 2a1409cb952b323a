import { Hono } from 'hono';
import { NOSTR_GIFT_WRAP_KIND } from '../../src/event/deletion.js';
import { rulesOf } from '../../src/event/record.js';
import type { Relay } from '../../src/relay/relay.js';
import type { Gateway, HttpEnv } from '../common/gateway.js';
import { ownUrls } from '../common/places.js';
import { serveNostr } from './session.js';

export interface NostrOptions {
  readonly publicUrl: readonly string[];
  readonly name: string;
  readonly description: string;
  readonly contact?: string | undefined;
  readonly icon?: string | undefined;
  readonly operator?: string | undefined;
  readonly version: string;
  readonly search: 'on' | 'off';
  readonly adminKey: readonly string[];
  readonly restrictsWrites: () => boolean;
}

const INFO_TYPE = 'application/nostr+json';

/** NIP-11. */
function information(
  relay: Relay,
  address: string,
  { name, description, contact, icon, operator, version, search, adminKey, restrictsWrites }: NostrOptions,
): string {
  const { limits, difficulty } = relay;
  const refusal = relay.readerRefusal({ door: 'nostr', address, pubkeys: new Set() });
  return JSON.stringify({
    name,
    description,
    contact,
    icon,
    pubkey: operator,
    version,
    supported_nips: [
      1,
      9,
      11,
      13,
      // NIP-17 has a relay serve a gift wrap only to its recipient.
      ...(relay.privateKinds.has(NOSTR_GIFT_WRAP_KIND) ? [17] : []),
      40,
      42,
      45,
      ...(search === 'on' ? [50] : []),
      59,
      62,
      67,
      70,
      77,
      ...(adminKey.length > 0 ? [86] : []),
    ],
    limitation: {
      max_message_length: limits.maxMessageBytes,
      max_subscriptions: limits.maxSubscriptions,
      max_filters: limits.maxFilters,
      max_limit: limits.maxLimit,
      default_limit: limits.defaultLimit,
      max_subid_length: limits.maxSubscriptionIdLength,
      max_event_tags: limits.maxTags,
      // An empty tag list and the content's quotes count towards an event's size.
      max_content_length: limits.maxEventBytes - '[]""'.length,
      // NIP-11 has no way to say that only some kinds need it.
      min_pow_difficulty: difficulty.kinds ? 0 : difficulty.bits,
      created_at_upper_limit: rulesOf('nostr').maxSecondsAhead,
      auth_required: refusal?.detail.reason === 'unauthorized',
      payment_required: false,
      restricted_writes: difficulty.bits > 0 || restrictsWrites(),
    },
  });
}

export function nostrGateway(relay: Relay, options: NostrOptions): Gateway {
  const budget = { held: 0 };
  const routes = new Hono<HttpEnv>().get('/', async (context, next) => {
    context.header('Vary', 'Accept');
    if (!context.req.header('Accept')?.includes(INFO_TYPE)) return next();
    const cors = { 'Access-Control-Allow-Headers': '*', 'Access-Control-Allow-Methods': 'GET' };
    return context.body(information(relay, context.env.address, options), 200, { 'Content-Type': INFO_TYPE, ...cors });
  });
  return {
    routes,
    sockets: { '/': (channel, request) => serveNostr(relay, channel, ownUrls(request, options.publicUrl), budget) },
  };
}
