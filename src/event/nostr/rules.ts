import { verifySchnorr } from '../bytes/platform.js';
import { jsonSigned } from '../json/signed.js';
import { firstTagValue, type ProtocolRules, policyByRange } from '../rules.js';

const UNIX_TIME = /^\d+$/;

export const nostr: ProtocolRules = {
  ...jsonSigned('pubkey', '0,'),
  maxKind: 65_535,
  maxSecondsAhead: 900,
  matchesEveryTagValue: false,
  // NIP-01 asks for single letters, and the bridge finds its mirrors by `proxy`.
  indexesTag: (key) => key.length === 1 || key === 'proxy',
  policy: (kind) => (kind === 0 || kind === 3 ? 'replaceable' : policyByRange(kind)),
  verifySignature: verifySchnorr,

  // NIP-40 does not make a malformed value an error, so such an event just never expires.
  expiresAt({ tags }) {
    const value = firstTagValue(tags, 'expiration');
    return value !== undefined && UNIX_TIME.test(value) ? Math.max(1, Number(value) * 1000) : 0;
  },
};
