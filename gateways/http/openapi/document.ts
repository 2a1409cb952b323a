import type { JsonObject } from '../../../src/event/json/json.js';
import { PROTOCOLS } from '../../../src/event/rules.js';
import { MAX_SEARCH_LENGTH } from '../../../src/event/search/search.js';
import { ANP2_PATHS } from './anp2.js';
import {
  anp2Event,
  body,
  content,
  either,
  flag,
  healthy,
  integer,
  list,
  nanoseconds,
  object,
  operation,
  parameters,
  signed,
  status,
  stream,
  text,
} from './parts.js';

const aetherEvent = object(
  { event_id: text, pubkey: text, created_at: nanoseconds, ...signed },
  { content: text, content_b64: text },
);
const nostrEvent = object({ id: text, pubkey: text, created_at: integer, content: text, ...signed });
const anyEvent = either(aetherEvent, nostrEvent, anp2Event);
const protocol = { enum: [...PROTOCOLS] };
const filter = object(
  {},
  {
    protocols: list(protocol),
    ids: list(text),
    authors: list(text),
    kinds: list(integer),
    tags: either({ type: 'object', additionalProperties: list(text) }, list(list(text))),
    since: nanoseconds,
    until: nanoseconds,
    search: { ...text, maxLength: MAX_SEARCH_LENGTH, description: 'Words that must all be in the content' },
    limit: integer,
  },
);
const filters = either(filter, list(filter));

const PATHS = {
  '/': {
    get: operation(
      'NIP-11 information',
      content(object({ supported_nips: list(integer) }), ['application/nostr+json']),
    ),
  },
  '/healthz': {
    get: operation(
      'Answers once every listener is up, and with 503 and a cause while the store fails',
      content(healthy),
    ),
  },
  '/openapi.json': { get: operation('This description', content(object({ openapi: text }))) },
  '/v1/events': {
    post: operation(
      'Publish an event of any protocol',
      content(object({ accepted: flag, event_id: text, status })),
      body(either(aetherEvent, object({ event: anyEvent }, { protocol }))),
    ),
  },
  '/v1/query': {
    post: operation(
      'Stored events, newest first; pass `next` as `page` for more',
      content(object({ events: list(anyEvent) }, { next: text })),
      body(object({ filters }, { page: text })),
    ),
  },
  '/v1/subscriptions': {
    post: operation(
      'Make a subscription',
      content(object({ subscription_id: text })),
      body(object({ filters }, { subscription_id: text })),
    ),
  },
  '/v1/subscriptions/{id}': {
    delete: operation('End a subscription', content(object({ deleted: flag })), {
      parameters: parameters('path', { id: text }),
    }),
  },
  '/v1/stream': {
    get: operation("A subscription's events", stream, {
      parameters: [
        ...parameters('query', { subscription_id: text }, true),
        ...parameters('header', { 'Last-Event-ID': text }),
      ],
    }),
  },
  ...ANP2_PATHS,
  ...Object.fromEntries(Object.entries(ANP2_PATHS).map(([path, operations]) => [`/api${path}`, operations])),
};

export function openApi(version: string): JsonObject {
  return { openapi: '3.1.0', info: { title: 'Aether Relay', version }, paths: PATHS };
}
