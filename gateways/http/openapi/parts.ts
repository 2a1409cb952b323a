// Small makers of OpenAPI's and JSON Schema's objects.
import type { JsonObject } from '../../../src/event/json/json.js';
import { PUBLISH_STATUSES } from '../../../src/event/status.js';

export type Fields = Record<string, JsonObject>;

export const text = { type: 'string' };
export const integer = { type: 'integer' };
export const number = { type: 'number' };
export const flag = { type: 'boolean' };
export const nanoseconds = {
  type: ['integer', 'string'],
  description: 'Nanoseconds; read it exactly, as it exceeds 2^53',
};
export const list = (items: JsonObject): JsonObject => ({ type: 'array', items });
export const either = (...anyOf: JsonObject[]): JsonObject => ({ anyOf });
export const nullable = (schema: JsonObject): JsonObject => either(schema, { type: 'null' });
export const object = (required: Fields, optional: Fields = {}): JsonObject => ({
  type: 'object',
  properties: { ...required, ...optional },
  required: Object.keys(required),
});

export const signed = { kind: integer, tags: list(list(text)), sig: text };
export const anp2Event = object({ id: text, agent_id: text, created_at: integer, content: text, ...signed });
export const status = { enum: [...PUBLISH_STATUSES] };
export const healthy = object({ status: { const: 'ok' } });

export const JSON_TYPE = 'application/json';
export const CBOR_TYPE = 'application/anp+cbor';
export const content = (schema: JsonObject, types = [JSON_TYPE]): JsonObject =>
  Object.fromEntries(types.map((type) => [type, { schema }]));
export const parameters = (place: string, fields: Fields, required = place === 'path'): JsonObject[] =>
  Object.entries(fields).map(([name, schema]) => ({ name, in: place, required, schema }));
export const body = (schema: JsonObject, types?: string[]): JsonObject => ({
  requestBody: { required: true, content: content(schema, types) },
});

export function operation(summary: string, answer: JsonObject, rest: JsonObject = {}): JsonObject {
  const refusal = content(object({ error: text, message: text, detail: text }, { accepted: flag }));
  const responses = {
    200: { description: 'Success', content: answer },
    default: { description: 'A refusal; 429 has Retry-After', content: refusal },
  };
  return { summary, responses, ...rest };
}

export const stream = content(text, ['text/event-stream']);
