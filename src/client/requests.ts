// Request and reply over ephemeral events.

import { toHex } from '../event/bytes/platform.js';
import { messageOf } from '../event/errors.js';
import type { EventRecord } from '../event/record.js';
import { firstTagValue, type Tag } from '../event/rules.js';
import { type Patience, patiently } from './patience.js';
import type { Pool } from './pool/pool.js';

export const REQUEST_KIND = 20_100;
export const REPLY_KIND = 20_101;
const DEFAULT_TIMEOUT_MS = 10_000;
const MAX_TIMEOUT_MS = 10 * 60_000;
/** What is allowed for clocks that differ. */
const CLOCK_SLACK_MS = 5000;
const MAX_OPEN_REQUESTS = 256;
/** The least that a running handler keeps its place, or requests that expire at once would get around the limit. */
const MIN_PLACE_MS = 60_000;

export interface RequestOptions extends Patience {
  /** The one key that may answer. Without it, the first answer from anyone is taken. */
  readonly to?: string;
  readonly urgent?: boolean;
}

export interface ServeOptions {
  /** Told if serving stops because every relay has refused or been dropped. Without it, that is an unhandled rejection. */
  readonly onError?: (error: Error) => void;
}

export type RequestHandler = (request: EventRecord) => string | Uint8Array | Promise<string | Uint8Array>;

/** The other side answered that it could not do it. */
export class RemoteError extends Error {
  override readonly name: string = 'RemoteError';
}

function keyOf({ key }: Pool): string {
  if (key?.protocol !== 'aether') throw new TypeError('requests and replies need a pool with an Aether key');
  return key.pubkey;
}

/** Resolves with the reply. Nothing is stored, so a request reaches only those who are serving just then. */
export async function request(
  pool: Pool,
  method: string,
  content: string | Uint8Array,
  options: RequestOptions = {},
): Promise<EventRecord> {
  const { to, urgent, timeoutMs = DEFAULT_TIMEOUT_MS } = options;
  const pubkey = keyOf(pool);
  if (!(timeoutMs <= MAX_TIMEOUT_MS)) throw new RangeError(`a request may wait ${MAX_TIMEOUT_MS} ms at most`);
  // Not the event's id, which proof of work would change.
  const ticket = toHex(crypto.getRandomValues(new Uint8Array(16)));
  const expiry = Math.ceil((Date.now() + timeoutMs + CLOCK_SLACK_MS) / 1000);
  const tags: Tag[] = [
    ['c', method],
    ['p', to ?? '*'],
    ['ticket', ticket],
    ['expiration', String(expiry)],
  ];
  const over = new AbortController();
  const exchange = async (): Promise<EventRecord> => {
    // Anyone can put this ticket on a request of their own, but its reply then names them.
    const filter = {
      kinds: [REPLY_KIND],
      authors: to === undefined ? undefined : [to],
      tags: { ticket: [ticket], p: [pubkey] },
    };
    const replies = await pool.subscribe(filter, { signal: over.signal, timeoutMs: Infinity });
    await pool.publish({ kind: REQUEST_KIND, tags, content }, { quorum: 1, urgent, timeoutMs, signal: over.signal });
    for await (const reply of replies) {
      if (reply.tags.some(([key]) => key === 'error')) throw new RemoteError(reply.text);
      return reply;
    }
    throw new Error('the pool was closed');
  };
  return patiently(exchange(), { signal: options.signal, timeoutMs }).finally(() => over.abort());
}

/**
 * Answers the requests for a method that are meant for the pool's key, or for anyone. If the handler throws, its
 * message is the answer. Resolves, once requests are being heard, with how to stop.
 */
export async function serve(
  pool: Pool,
  method: string,
  handler: RequestHandler,
  { onError }: ServeOptions = {},
): Promise<() => void> {
  const requests = await pool.subscribe({ kinds: [REQUEST_KIND], tags: { c: [method], p: [keyOf(pool), '*'] } });
  /** The requests being answered, each with the time from which a handler that never settles no longer counts. */
  const open = new Map<EventRecord, number>();
  const takePlace = (event: EventRecord): void => {
    const now = Date.now();
    if (open.size >= MAX_OPEN_REQUESTS) for (const [other, until] of open) if (until <= now) open.delete(other);
    if (open.size >= MAX_OPEN_REQUESTS) throw new Error(`${MAX_OPEN_REQUESTS} requests are already being answered`);
    open.set(event, Math.max(event.expiresAt, now + MIN_PLACE_MS));
  };
  const answer = async (event: EventRecord): Promise<void> => {
    const tags: Tag[] = [
      ['ticket', firstTagValue(event.tags, 'ticket') ?? ''],
      ['e', event.id],
      ['p', event.pubkey],
    ];
    const reply = (content: string | Uint8Array, ...more: Tag[]): Promise<unknown> =>
      pool.publish(
        { kind: REPLY_KIND, tags: [...tags, ...more], content },
        { quorum: 1, timeoutMs: Math.max(event.expiresAt - Date.now(), 0) },
      );
    try {
      takePlace(event);
      await reply(await handler(event));
    } catch (error) {
      // If even this fails, the other side's timeout tells it.
      await reply(messageOf(error), ['error']).catch(() => {});
    } finally {
      open.delete(event);
    }
  };
  void (async (): Promise<void> => {
    for await (const event of requests) {
      // Anyone can send a signed request again, so only one that expires soon is acted on.
      const leftMs = event.expiresAt - Date.now();
      if (leftMs > 0 && leftMs <= MAX_TIMEOUT_MS + 3 * CLOCK_SLACK_MS) void answer(event);
    }
  })().catch(onError);
  return () => requests.close();
}
