// What people write for an option, or in the wrong call. Names are in lower case, without dashes and underscores.
import { shareValue } from '../../event/across-copies.js';
import { folded } from '../../files/nearest-name.js';
import { hexOf } from './keys.js';

export const ALLOW_LISTS: readonly string[] = [
  'authors',
  'author',
  'allow',
  'allowed',
  'allowlist',
  'callers',
  'trusted',
];

/** Options that the SDK passes to itself, and that no message suggests. */
export const INTERNAL: readonly string[] = ['startedAt', 'route', 'onSigned', 'isLiveOnly'];

export const SYNONYMS: Readonly<Record<string, readonly string[]>> = {
  timeoutMs: ['timeout', 'deadline', 'maxwait', 'timeoutseconds', 'connecttimeout'],
  signal: ['abort', 'abortsignal', 'controller', 'cancel'],
  relayKey: ['noisekey', 'pin', 'pinned', 'pinnedkey', 'serverkey', 'relaypubkey', 'fingerprint'],
  identity: ['auth', 'signin', 'login'],
  key: ['secret', 'secretkey', 'privatekey', 'signer'],
  after: ['cursor', 'cursors', 'resume', 'from'],
  everything: ['all', 'history', 'replay'],
  backoff: ['retry', 'reconnect'],
  firstMs: ['first', 'initial', 'initialms', 'min', 'minms'],
  maxMs: ['max'],
  content: ['text', 'body', 'data', 'payload', 'message'],
  createdAt: ['time', 'timestamp', 'date', 'ts'],
  body: ['payload', 'content', 'data'],
  authors: [...ALLOW_LISTS, 'writers', 'members', 'keys', 'owners'],
  to: ['recipient', 'target', 'server', 'responder', 'pubkey'],
  encrypt: ['encrypted', 'encryption', 'private', 'sealed', 'secure'],
  group: ['queue', 'queuegroup'],
  chain: ['token', 'tokens', 'capability', 'grant'],
  concurrency: ['maxpending', 'prefetch', 'parallel', 'workers'],
  maxAttempts: ['attempts', 'retries', 'maxretries', 'maxdeliver'],
  count: ['max', 'maxreplies', 'maxmessages', 'limit'],
  subject: ['to', 'audience', 'holder'],
  capability: ['scope', 'permission'],
  notAfter: ['expires', 'expiresat', 'expiresin', 'expiry', 'expiration', 'exp', 'until', 'validuntil', 'ttl'],
  notBefore: ['nbf', 'from', 'since', 'validfrom'],
  now: ['at', 'time', 'date'],
  maxUses: ['uses', 'limit'],
  tenant: ['policycontext', 'org', 'namespace'],
  threadRoot: ['root', 'thread'],
};

/** Names that describe a thing, and that nobody would take for a limit on it. */
export const REMARKS: readonly string[] = [
  'id',
  'name',
  'label',
  'title',
  'note',
  'memo',
  'comment',
  'description',
  'reason',
  'issuer',
];

/** The relay keys that this process has pinned. Options that several calls share may carry one to all of them. */
export const pinnedKeys = shareValue('pinnedKeys', new Set<string>());

interface Place {
  readonly names: readonly string[];
  readonly advice: string;
  /** Whether going on without it would leave the caller less safe than they think. */
  isUnsafe?(value: unknown): boolean;
}

const PLACES: readonly Place[] = [
  {
    names: ['relaykey'],
    advice: 'a relay is pinned in new Pool or connect',
    isUnsafe: (value) => !pinnedKeys.has(hexOf(value) ?? ''),
  },
  { names: ['encrypt', 'encrypted'], advice: 'a draft is sealed by key.encrypt', isUnsafe: Boolean },
  { names: ['identity', 'format', 'noise', 'silencems'], advice: 'it is an option of new Pool and connect' },
  { names: ['key'], advice: "a pool's own key signs its drafts, and key.sign signs with another" },
  {
    names: ['ids', 'authors', 'kinds', 'since', 'until', 'limit', 'search', 'protocols'],
    advice: 'it belongs in a filter, and several filters go in one list',
  },
  { names: ['tags'], advice: 'it belongs in a draft or a filter' },
  { names: ['quorum', 'urgent'], advice: 'it is an option of pool.publish, after the draft' },
  { names: ['after', 'everything'], advice: 'it is an option of pool.subscribe, after the filters' },
  {
    names: ['expiration', 'expires', 'expiresat', 'expiry', 'ttl'],
    advice: "an event expires by its tag ['expiration', Unix seconds as text]",
  },
  { names: ['stream'], advice: 'requestStream reads an answer in chunks' },
  { names: ['group'], advice: 'it is an option of serve and subscribe' },
  { names: ['onevent', 'onmessage', 'callback'], advice: 'a subscription is read with for await' },
];

export function misplacement(name: string, value: unknown): { advice: string; isUnsafe: boolean } | undefined {
  const place = PLACES.find(({ names }) => names.includes(folded(name)));
  return place && { advice: place.advice, isUnsafe: place.isUnsafe?.(value) ?? false };
}
