// The native protocol's messages, whatever format carries them.
import { type ErrorCode, RelayError } from '../event/errors.js';
import type { JsonObject } from '../event/json/json.js';
import type { EventRecord } from '../event/record.js';
import { PUBLISH_STATUSES } from '../event/status.js';
import { MessageType } from './generated/aether.js';
import type { GroupOrder, GroupReport, GroupTerms, Settlement } from './work.js';

export const FORMATS = ['binary', 'flatbuffers', 'json'] as const;
export type Format = (typeof FORMATS)[number];

/** `held` answers a will. */
export const ACK_STATUSES = [...PUBLISH_STATUSES, 'held'] as const;

export interface ErrorMessage {
  readonly type: 'error';
  readonly code: ErrorCode;
  readonly message: string;
  readonly eventId?: string | undefined;
  readonly subId?: string | undefined;
  readonly retryAfterMs?: number | undefined;
  readonly pow?: number | undefined;
}

export type ClientMessage =
  | { readonly type: 'publish'; readonly event: EventRecord }
  | {
      readonly type: 'subscribe';
      readonly subId: string;
      /** In the JSON shape that `parseFilters` reads; `since` and `until` may be bigints. */
      readonly filters: JsonObject | readonly JsonObject[];
      readonly after?: string | undefined;
      readonly group?: GroupTerms | undefined;
    }
  | { readonly type: 'unsubscribe'; readonly subId: string; readonly drain?: boolean | undefined }
  | ({ readonly type: 'settle'; readonly subId: string } & Settlement)
  | { readonly type: 'will'; readonly event: EventRecord | null }
  | ({ readonly type: 'groups'; readonly subId: string } & GroupOrder);

export type RelayMessage =
  | {
      readonly type: 'ack';
      readonly eventId: string;
      readonly status: (typeof ACK_STATUSES)[number];
      readonly receivers?: number | undefined;
    }
  | { readonly type: 'withdrawn' }
  | ({ readonly type: 'report'; readonly subId: string } & GroupReport)
  | { readonly type: 'subscribed'; readonly subId: string }
  | { readonly type: 'unsubscribed'; readonly subId: string }
  | { readonly type: 'eose'; readonly subId: string; readonly cursor?: string | undefined }
  | {
      readonly type: 'event';
      readonly subId: string;
      readonly event: EventRecord;
      readonly cursor?: string | undefined;
      readonly attempt?: number | undefined;
    }
  | ErrorMessage;

/** The messages of which there is one for every event, and their types in the envelope. */
export const FREQUENT_TYPES = {
  publish: MessageType.PUBLISH,
  ack: MessageType.ACK,
  event: MessageType.EVENT,
  settle: MessageType.SETTLE,
} as const;
export type FrequentMessage = Extract<ClientMessage | RelayMessage, { type: keyof typeof FREQUENT_TYPES }>;
export type RareMessage = Exclude<ClientMessage | RelayMessage, FrequentMessage>;

export const PROTOCOL_VERSION = 1;

export function invalidMessage(message: string): RelayError {
  return new RelayError('invalid_message', message);
}

export function errorMessage(error: RelayError, about: Pick<ErrorMessage, 'eventId' | 'subId'> = {}): ErrorMessage {
  const { retryAfterMs, pow } = error.detail;
  return { type: 'error', code: error.code, message: error.message, retryAfterMs, pow, ...about };
}

/** What a client's frame holds: messages, and in place of each that is malformed, the error that answers it. */
export type Request = ClientMessage | ErrorMessage;

/** Runs `read`, and turns its refusal into the error that answers the request. */
export function readRequest(read: () => ClientMessage, about: () => Pick<ErrorMessage, 'eventId' | 'subId'>): Request {
  try {
    return read();
  } catch (error) {
    if (error instanceof RelayError) return errorMessage(error, about());
    throw error;
  }
}
