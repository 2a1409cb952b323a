import { shareClass } from './across-copies.js';

/** The codes that a relay puts on the wire. */
export type ErrorCode =
  | 'invalid_message'
  | 'invalid_event'
  | 'validation_failed'
  | 'subscription_not_found'
  | 'rate_limited'
  | 'pow_required'
  | 'blocked'
  | 'too_large'
  | 'slow_consumer'
  | 'internal';

export interface RefusalDetail {
  /** A finer cause, for the doors whose protocol has a name for it, such as `auth_required`. */
  readonly reason?: string;
  /** Nostr's word for the cause, where an operator's program has chosen one. */
  readonly prefix?: string | undefined;
  readonly retryAfterMs?: number | undefined;
  /** With `pow_required`, the leading zero bits that would have done. */
  readonly pow?: number | undefined;
}

/** A refusal whose message is written for the other side to read. */
export class RelayError extends Error {
  override readonly name: string = 'RelayError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly detail: RefusalDetail = {},
  ) {
    // A flood of refusals must stay cheap, and a refusal's stack says nothing that its message does not.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 0;
    super(message);
    Error.stackTraceLimit = stackTraceLimit;
  }
}
shareClass(RelayError, 'RelayError');

export function messageOf(error: unknown): string {
  // Node fails so, with no message, when a host has several addresses and none can be reached.
  if (error instanceof AggregateError && !error.message) return error.errors.map(messageOf).join(', ');
  return error instanceof Error ? error.message : String(error);
}

/** Quotes a piece of input in an error message, cut short so that the reply stays small. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > 64 ? `${text.slice(0, 64)}…` : text);
}
