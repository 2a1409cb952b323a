// Answers in JSON or CBOR, whichever the request accepts.
import type { Context } from 'hono';
import { decodeUtf8, encodeUtf8 } from '../../src/event/bytes/platform.js';
import { RelayError } from '../../src/event/errors.js';
import type { HttpEnv } from '../common/gateway.js';
import { jsonList, sendChunks } from '../common/respond.js';
import { CBOR_TYPE, encodeCbor } from './cbor.js';

const MAX_GATHERED_BYTES = 32 * 1024 * 1024;

export interface Rendered {
  readonly json: Uint8Array;
}

type Pages<Item> = AsyncIterable<Item[]> | Iterable<Item[]>;

export function wantsCbor(context: Context): boolean {
  return context.req.header('Accept')?.includes(CBOR_TYPE) ?? false;
}

export function plain(json: Uint8Array): unknown {
  return JSON.parse(decodeUtf8(json));
}

/** Bytes are taken for JSON that is written already. */
export function sendValue(context: Context<HttpEnv>, value: unknown): Promise<Response> {
  const isWritten = value instanceof Uint8Array;
  if (wantsCbor(context)) return sendChunks(context, CBOR_TYPE, [encodeCbor(isWritten ? plain(value) : value)]);
  return sendChunks(context, 'application/json', [isWritten ? value : encodeUtf8(JSON.stringify(value))]);
}

/** For the answers that cannot be streamed: CBOR states a list's length first, and history runs oldest first. */
export async function gather<Item extends Rendered>(pages: Pages<Item>): Promise<Item[]> {
  const items: Item[] = [];
  let bytes = 0;
  for await (const page of pages) {
    items.push(...page);
    bytes += page.reduce((sum, { json }) => sum + json.length, 0);
    if (bytes > MAX_GATHERED_BYTES) {
      throw new RelayError(
        'too_large',
        `the answer is over ${MAX_GATHERED_BYTES} bytes; narrow it with since, until or limit`,
      );
    }
  }
  return items;
}

export async function sendList(context: Context<HttpEnv>, pages: Pages<Rendered>): Promise<Response> {
  if (wantsCbor(context))
    return sendValue(
      context,
      (await gather(pages)).map(({ json }) => plain(json)),
    );
  return sendChunks(
    context,
    'application/json',
    jsonList(pages, '[', () => ']'),
  );
}
