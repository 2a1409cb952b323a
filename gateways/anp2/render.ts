// Answers in JSON or CBOR, whichever the request accepts.
import type { Context } from 'hono';
import { RelayError } from '../../src/event/errors.js';
import { decodeUtf8, encodeUtf8 } from '../../src/event/platform.js';
import type { EventRecord } from '../../src/event/record.js';
import type { HttpEnv } from '../common/gateway.js';
import { jsonList, sendChunks } from '../common/respond.js';
import { CBOR_TYPE, encodeCbor } from './cbor.js';

const MAX_GATHERED_BYTES = 32 * 1024 * 1024;

export function wantsCbor(context: Context): boolean {
  return context.req.header('Accept')?.includes(CBOR_TYPE) ?? false;
}

export function plainEvent(event: EventRecord): unknown {
  return JSON.parse(decodeUtf8(event.json));
}

export function sendValue(context: Context<HttpEnv>, value: unknown): Promise<Response> {
  if (wantsCbor(context)) return sendChunks(context, CBOR_TYPE, [encodeCbor(value)]);
  return sendChunks(context, 'application/json', [encodeUtf8(JSON.stringify(value))]);
}

/** For the answers that cannot be streamed: CBOR states a list's length first, and history runs oldest first. */
export async function gather(pages: AsyncIterable<EventRecord[]>): Promise<EventRecord[]> {
  const events: EventRecord[] = [];
  let bytes = 0;
  for await (const page of pages) {
    events.push(...page);
    bytes += page.reduce((sum, event) => sum + event.bytes.length, 0);
    if (bytes > MAX_GATHERED_BYTES) {
      throw new RelayError(
        'too_large',
        `the answer is over ${MAX_GATHERED_BYTES} bytes; narrow it with since or until`,
      );
    }
  }
  return events;
}

export async function sendEvents(context: Context<HttpEnv>, pages: AsyncIterable<EventRecord[]>): Promise<Response> {
  if (wantsCbor(context)) return sendValue(context, (await gather(pages)).map(plainEvent));
  return sendChunks(
    context,
    'application/json',
    jsonList(pages, '[', () => ']'),
  );
}
