import { pipeline } from 'node:stream/promises';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import type { Context } from 'hono';
import { accepts } from 'hono/accepts';
import { concat } from '../../src/event/bytes/bytes.js';
import { encodeUtf8 } from '../../src/event/bytes/platform.js';
import type { EventRecord } from '../../src/event/record.js';
import { CODINGS } from './codings.js';
import type { HttpEnv } from './gateway.js';

const STALLED_READER_MS = 60_000;
const COMMA = encodeUtf8(',');

/** A small 200 answer, written to the socket itself: a Response object costs as much as verifying an event. */
export function sendJson(context: Context<HttpEnv>, value: unknown): Response {
  context.env.outgoing.setHeader('content-type', 'application/json').end(JSON.stringify(value));
  return RESPONSE_ALREADY_SENT;
}

/** Sends the chunks as the client reads them, compressed if it asks. A failure before the first chunk is thrown. */
export async function sendChunks(
  context: Context<HttpEnv>,
  type: string,
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): Promise<Response> {
  const source = (async function* () {
    yield* chunks;
  })();
  const first = await source.next();
  const all = async function* (): AsyncGenerator<Uint8Array> {
    if (!first.done) yield first.value;
    yield* source;
  };
  const name = accepts(context, { header: 'Accept-Encoding', supports: [...CODINGS.keys()], default: '' });
  const coding = CODINGS.get(name);
  context.env.outgoing.writeHead(200, {
    'content-type': type,
    vary: 'Accept, Accept-Encoding',
    ...(coding && { 'content-encoding': name }),
  });
  const outgoing = context.env.outgoing.setTimeout(STALLED_READER_MS);
  // A later failure destroys the socket, so the client cannot take a part for the whole.
  await (coding ? pipeline(all, coding.compressor(), outgoing) : pipeline(all, outgoing)).catch(() => {});
  return RESPONSE_ALREADY_SENT;
}

/** Renders pages of events as one JSON list, between `open` and what `close` returns once they are over. */
export async function* jsonList(
  pages: AsyncIterable<Pick<EventRecord, 'json'>[]> | Iterable<Pick<EventRecord, 'json'>[]>,
  open: string,
  close: () => string,
): AsyncGenerator<Uint8Array> {
  let before = encodeUtf8(open);
  for await (const page of pages) {
    if (page.length === 0) continue;
    yield concat(page.flatMap(({ json }, i) => [i === 0 ? before : COMMA, json]));
    before = COMMA;
  }
  yield encodeUtf8((before === COMMA ? '' : open) + close());
}
