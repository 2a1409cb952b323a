import { encodeUtf8, sha256, toBase64, toHex } from '../event/bytes/platform.js';
import { REQUEST_KIND } from '../event/signed-request.js';
import { secondsToNs } from '../event/time.js';
import type { Key } from './key.js';

const SCHEMES = { aether: 'Aether', nostr: 'Nostr', anp2: 'ANP2' };

export interface SignedRequest {
  readonly method?: string;
  /** Binds the proof to this body, as administration demands. */
  readonly body?: string;
  /** Nanoseconds; by default now. */
  readonly createdAt?: bigint;
}

/** The value of an `Authorization` header that proves to an HTTP route who is asking. It lasts a minute. */
export function authorization(key: Key, url: string | URL, request: SignedRequest = {}): string {
  const { method = 'GET', body, createdAt = secondsToNs(Math.floor(Date.now() / 1000)) } = request;
  const payload = body === undefined ? [] : [['payload', toHex(sha256(encodeUtf8(body)))]];
  const tags = [['u', String(url).split('?')[0] as string], ['method', method], ...payload];
  return `${SCHEMES[key.protocol]} ${toBase64(key.sign({ kind: REQUEST_KIND, tags, createdAt }).json)}`;
}
