// Asks a relay's HTTP port where its QUIC port is.
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { isObject, type JsonObject, parseJson } from '../../event/json/json.js';
import { urlUnder } from './urls.js';

export interface QuicOffer {
  readonly port: number;
  /** The Noise key that whoever answers there must prove. */
  readonly relayKey: string;
}

const MAX_STATUS_BYTES = 64 * 1024;

export async function readStatus(relay: URL, signal: AbortSignal): Promise<JsonObject> {
  const status = parseJson(await download(urlUnder(relay, 'v1/status'), signal));
  return isObject(status) ? status : {};
}

/** Rejects with why there is no QUIC to try. Only the signal bounds the wait. */
export async function readQuicOffer(relay: URL, signal: AbortSignal): Promise<QuicOffer> {
  const { quic_port: port, noise_key: relayKey } = await readStatus(relay, signal);
  if (port === null) throw new Error('the relay has it off');
  const isPort = typeof port === 'number' && Number.isInteger(port) && port > 0 && port < 2 ** 16;
  if (isPort && typeof relayKey === 'string' && /^[0-9a-f]{64}$/i.test(relayKey)) return { port, relayKey };
  throw new Error("the status route's answer is not a relay's");
}

/** Not by `fetch`, which is slow to load, refuses some ports and keeps its socket. No redirect is followed. */
async function download(url: URL, signal: AbortSignal): Promise<Uint8Array> {
  const { get } = await (url.protocol === 'https:' ? import('node:https') : import('node:http'));
  signal.throwIfAborted();
  // Every error is also seen below, but for one that follows the last read.
  const request = get(url, { agent: false, signal }).on('error', () => {});
  try {
    const [response] = (await once(request, 'response', { signal })) as [IncomingMessage];
    if (response.statusCode !== 200) throw new Error(`the status route answered ${response.statusCode}`);
    const chunks: Buffer[] = [];
    let bytes = 0;
    for await (const chunk of response) {
      bytes += chunk.length;
      if (bytes > MAX_STATUS_BYTES) throw new Error(`the status route sent more than ${MAX_STATUS_BYTES} bytes`);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  } catch (error) {
    throw signal.reason ?? error;
  } finally {
    request.destroy();
  }
}
