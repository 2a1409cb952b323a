import { RelayError } from '../../event/errors.js';
import { isObject, parseJson } from '../../event/json/json.js';
import type { EventRecord } from '../../event/record.js';

const MAX_ANSWER_BYTES = 8 * 1024 * 1024;
const MAX_DETAIL_LENGTH = 500;

export class NoSuchRouteError extends Error {}

/** A redirect is an error, since it could lead where the operator did not allow. */
async function exchange(
  base: string,
  path: string,
  signal: AbortSignal,
  body: Uint8Array | undefined,
  type: string,
): Promise<{ status: number; answer: Buffer; fault: string }> {
  const sending = body && { method: 'POST', body: new Uint8Array(body), headers: { 'Content-Type': type } };
  const response = await fetch(base.replace(/\/+$/, '') + path, { redirect: 'error', signal, ...sending });
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
    bytes += chunk.length;
    if (bytes > MAX_ANSWER_BYTES) throw new Error(`its answer is over ${MAX_ANSWER_BYTES} bytes`);
    chunks.push(chunk);
  }
  const { status } = response;
  return { status, answer: Buffer.concat(chunks), fault: `it answered ${path.split('?')[0]} with status ${status}` };
}

/** The JSON that an ANP2 peer answers with. */
export async function askAnp2(base: string, path: string, signal: AbortSignal, body?: Uint8Array): Promise<unknown> {
  const { status, answer, fault } = await exchange(base, path, signal, body, 'application/anp+json');
  // These are about what was sent, and sending that again is no use.
  if (body && [400, 413].includes(status)) throw new RelayError('blocked', fault);
  if ([404, 405].includes(status)) throw new NoSuchRouteError(fault);
  if (status >= 300) throw new Error(fault);
  return parseJson(answer);
}

function detailIn(answer: Buffer): string {
  try {
    const json = parseJson(answer);
    const detail = isObject(json) ? json.detail : json;
    return typeof detail === 'string' ? detail : JSON.stringify(detail ?? json);
  } catch {
    return answer.toString();
  }
}

/** Publishes as any client would. Throws if the peer is out of order, which is no event's fault. */
export async function postAnp2(
  base: string,
  { json }: EventRecord,
  signal: AbortSignal,
): Promise<'taken' | 'busy' | RelayError> {
  const { status, answer, fault } = await exchange(base, '/events', signal, json, 'application/json');
  if (status < 300) return 'taken';
  if ([429, 503].includes(status)) return 'busy';
  if (![400, 403, 413, 422].includes(status)) throw new Error(fault);
  return new RelayError('blocked', `${fault}: ${detailIn(answer).slice(0, MAX_DETAIL_LENGTH)}`);
}
