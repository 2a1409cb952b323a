import { RelayError } from '../../event/errors.js';
import { parseJson } from '../../event/json/json.js';

const MAX_ANSWER_BYTES = 8 * 1024 * 1024;

/** The JSON that an ANP2 peer answers with. A redirect is an error, since it could lead where the operator did not allow. */
export async function askAnp2(base: string, path: string, signal: AbortSignal, body?: Uint8Array): Promise<unknown> {
  const sending = body && {
    method: 'POST',
    body: new Uint8Array(body),
    headers: { 'Content-Type': 'application/anp+json' },
  };
  const response = await fetch(base.replace(/\/+$/, '') + path, { redirect: 'error', signal, ...sending });
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
    bytes += chunk.length;
    if (bytes > MAX_ANSWER_BYTES) throw new Error(`its answer is over ${MAX_ANSWER_BYTES} bytes`);
    chunks.push(chunk);
  }
  const fault = `it answered ${path.split('?')[0]} with status ${response.status}`;
  // These are about what was sent, and sending that again is no use.
  if (body && [400, 413].includes(response.status)) throw new RelayError('blocked', fault);
  if (!response.ok) throw new Error(fault);
  return parseJson(Buffer.concat(chunks));
}
