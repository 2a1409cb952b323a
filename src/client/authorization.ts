import { encodeUtf8, sha256, toBase64, toHex } from '../event/bytes/platform.js';
import { REQUEST_KIND } from '../event/signed-request.js';
import { secondsToNs } from '../event/time.js';
import { type Content, readContent } from './input/content.js';
import { signer } from './input/keys.js';
import { optionReader } from './input/options.js';
import type { Time } from './input/times.js';
import { asGiven, type Loosened, text } from './input/values.js';
import type { Key } from './key.js';

const SCHEMES = { aether: 'Aether', nostr: 'Nostr', anp2: 'ANP2' };

export interface SignedRequest {
  readonly method?: string;
  /** Binds the proof to this body, as administration demands. */
  readonly body?: string;
  /** Nanoseconds; by default now. */
  readonly createdAt?: bigint;
}

type LooseRequest = Loosened<SignedRequest, { readonly body?: Content; readonly createdAt?: Time }>;

const readRequest = optionReader<LooseRequest>(
  'authorization',
  { method: text, body: asGiven, createdAt: asGiven },
  { guarded: ['body'], advice: { headers: 'only the URL, the method and the body are signed' } },
);

function hashOf(body: Content): string {
  const content = readContent(body, 'body');
  return toHex(sha256(typeof content === 'string' ? encodeUtf8(content) : content));
}

/** The value of an `Authorization` header that proves to an HTTP route who is asking. It lasts a minute. */
export function authorization(key: Key, url: string | URL, request: LooseRequest = {}): string {
  const { method = 'GET', body, createdAt = secondsToNs(Math.floor(Date.now() / 1000)) } = readRequest(request);
  const payload = body === undefined || body === null ? [] : [['payload', hashOf(body)]];
  if (!URL.canParse(url)) throw new TypeError("url must be the request's whole URL, with its scheme and host");
  const tags = [['u', String(url).split(/[?#]/)[0] as string], ['method', method], ...payload];
  return `${SCHEMES[signer<Key>(key, 'key').protocol]} ${toBase64(key.sign({ kind: REQUEST_KIND, tags, createdAt }).json)}`;
}
