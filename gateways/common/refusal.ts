import type { Context } from 'hono';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import type { ErrorCode, RelayError } from '../../src/event/errors.js';
import type { JsonObject } from '../../src/event/json/json.js';

const STATUSES: Record<ErrorCode, ContentfulStatusCode> = {
  invalid_message: 400,
  invalid_event: 400,
  validation_failed: 400,
  pow_required: 403,
  blocked: 403,
  subscription_not_found: 404,
  too_large: 413,
  rate_limited: 429,
  slow_consumer: 429,
  internal: 500,
};

const STATUSES_BY_REASON: Record<string, ContentfulStatusCode> = { shutting_down: 503, unauthorized: 401 };

/** `/v1` clients read `message`, and ANP2 clients `detail`. */
export function errorBody(error: string, message: string): JsonObject {
  return { error, message, detail: message };
}

export function answerOf(
  { code, message, detail }: RelayError,
  fields: JsonObject,
): { status: ContentfulStatusCode; headers: Record<string, string>; body: JsonObject } {
  const status = STATUSES_BY_REASON[detail.reason ?? ''] ?? STATUSES[code];
  return {
    status,
    headers: {
      ...(code === 'rate_limited' && { 'Retry-After': String(Math.ceil((detail.retryAfterMs ?? 1000) / 1000)) }),
      ...(status === 401 && { 'WWW-Authenticate': 'Aether, ANP2, Nostr' }),
    },
    body: { ...errorBody(code, message), pow: detail.pow, ...fields },
  };
}

export function refuse(context: Context, refusal: RelayError, fields: JsonObject = {}): Response {
  const { status, headers, body } = answerOf(refusal, fields);
  return context.json(body, status, headers);
}
