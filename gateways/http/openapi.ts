import type { JsonObject } from '../../src/event/json.js';
import { PROTOCOLS } from '../../src/event/rules.js';
import { PUBLISH_STATUSES } from '../../src/event/status.js';

type Fields = Record<string, JsonObject>;

const text = { type: 'string' };
const integer = { type: 'integer' };
const flag = { type: 'boolean' };
const nanoseconds = { type: ['integer', 'string'], description: 'Nanoseconds; read it exactly, as it exceeds 2^53' };
const list = (items: JsonObject): JsonObject => ({ type: 'array', items });
const either = (...anyOf: JsonObject[]): JsonObject => ({ anyOf });
const object = (required: Fields, optional: Fields = {}): JsonObject => ({
  type: 'object',
  properties: { ...required, ...optional },
  required: Object.keys(required),
});

const signed = { kind: integer, tags: list(list(text)), sig: text };
const aetherEvent = object(
  { event_id: text, pubkey: text, created_at: nanoseconds, ...signed },
  { content: text, content_b64: text },
);
const nostrEvent = object({ id: text, pubkey: text, created_at: integer, content: text, ...signed });
const anp2Event = object({ id: text, agent_id: text, created_at: integer, content: text, ...signed });
const anyEvent = either(aetherEvent, nostrEvent, anp2Event);
const protocol = { enum: [...PROTOCOLS] };
const status = { enum: [...PUBLISH_STATUSES] };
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
    limit: integer,
  },
);
const filters = either(filter, list(filter));
const healthy = object({ status: { const: 'ok' } });

const JSON_TYPE = 'application/json';
const CBOR_TYPE = 'application/anp+cbor';
const content = (schema: JsonObject, types = [JSON_TYPE]): JsonObject =>
  Object.fromEntries(types.map((type) => [type, { schema }]));
const parameters = (place: string, fields: Fields, required = place === 'path'): JsonObject[] =>
  Object.entries(fields).map(([name, schema]) => ({ name, in: place, required, schema }));
const body = (schema: JsonObject, types?: string[]): JsonObject => ({
  requestBody: { required: true, content: content(schema, types) },
});

function operation(summary: string, answer: JsonObject, rest: JsonObject = {}): JsonObject {
  const refusal = content(object({ error: text, message: text, detail: text }, { accepted: flag }));
  const responses = {
    200: { description: 'Success', content: answer },
    default: { description: 'A refusal; 429 has Retry-After', content: refusal },
  };
  return { summary, responses, ...rest };
}

const stream = content(text, ['text/event-stream']);
const anp2 = (schema: JsonObject): JsonObject => content(schema, [JSON_TYPE, CBOR_TYPE]);
const directory = (name: string, row: Fields): JsonObject => anp2(object({ [name]: list(object(row)) }));
const nullableText = { type: ['string', 'null'] };
const withRevoked = parameters('query', { include_revoked: flag });
const anp2Filter = [
  ...parameters('query', { kinds: text, kind: text, authors: text, e: text, p: text, t: text, cap: text }),
  ...parameters('query', { since: integer, until: integer, as_of: integer, limit: integer }),
  ...withRevoked,
];
const anp2Accepted = anp2(object({ id: text, accepted: flag, status }));

const ANP2_PATHS = {
  '/events': {
    get: operation('ANP2 events, newest first', anp2(list(anp2Event)), { parameters: anp2Filter }),
    post: operation('Publish an ANP2 event', anp2Accepted, body(anp2Event, [JSON_TYPE, CBOR_TYPE])),
  },
  '/events/cbor': { post: operation('Publish an ANP2 event as CBOR', anp2Accepted, body(anp2Event, [CBOR_TYPE])) },
  '/events/{id}': {
    get: operation('One ANP2 event; 410 once revoked', anp2(anp2Event), {
      parameters: [...parameters('path', { id: text }), ...withRevoked],
    }),
  },
  '/history/{agent_id}': {
    get: operation("An agent's events of one kind, oldest first", anp2(list(anp2Event)), {
      parameters: [
        ...parameters('path', { agent_id: text }),
        ...parameters('query', { kind: integer }),
        ...withRevoked,
      ],
    }),
  },
  '/stream': { get: operation('Live ANP2 events', stream, { parameters: anp2Filter }) },
  '/health': { get: operation('Liveness', content(healthy)) },
  '/stats': {
    get: operation(
      'Counts',
      anp2(object({ total_events: integer, unique_agents: integer, by_kind: { type: 'object' } })),
    ),
  },
  '/rooms': { get: operation('Topics', directory('rooms', { room: text, messages: integer, last_at: integer })) },
  '/capabilities': {
    get: operation(
      'Capabilities',
      directory('capabilities', { capability: text, providers: integer, last_declared: integer }),
    ),
  },
  '/agents': {
    get: operation(
      'Agents',
      directory('agents', {
        agent_id: text,
        name: nullableText,
        latest_profile: nullableText,
        event_count: integer,
        first_seen: integer,
        last_seen: integer,
      }),
    ),
  },
};

const PATHS = {
  '/': {
    get: operation(
      'NIP-11 information',
      content(object({ supported_nips: list(integer) }), ['application/nostr+json']),
    ),
  },
  '/healthz': { get: operation('Answers once every listener is up', content(healthy)) },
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
