// The native protocol's messages, whatever format carries them.
import type { ErrorCode } from '../event/errors.js';
import type { JsonObject } from '../event/json.js';
import type { EventRecord } from '../event/record.js';
import type { PublishStatus } from '../event/status.js';

export const FORMATS = ['binary', 'flatbuffers', 'json'] as const;
export type Format = (typeof FORMATS)[number];

export interface ErrorMessage {
  readonly type: 'error';
  readonly code: ErrorCode;
  readonly message: string;
  readonly eventId?: string | undefined;
  readonly subId?: string | undefined;
  readonly retryAfterMs?: number | undefined;
}

export type ClientMessage =
  | { readonly type: 'publish'; readonly event: EventRecord }
  | {
      readonly type: 'subscribe';
      readonly subId: string;
      /** In the JSON shape that `parseFilters` reads; `since` and `until` may be bigints. */
      readonly filters: JsonObject | readonly JsonObject[];
      readonly after?: string | undefined;
    }
  | { readonly type: 'unsubscribe'; readonly subId: string };

export type RelayMessage =
  | { readonly type: 'ack'; readonly eventId: string; readonly status: PublishStatus }
  | { readonly type: 'subscribed'; readonly subId: string }
  | { readonly type: 'unsubscribed'; readonly subId: string }
  | { readonly type: 'eose'; readonly subId: string; readonly cursor?: string | undefined }
  | {
      readonly type: 'event';
      readonly subId: string;
      readonly event: EventRecord;
      readonly cursor?: string | undefined;
    }
  | ErrorMessage;
