import { verifyEd25519 } from '../bytes/platform.js';
import { jsonSigned } from '../json/signed.js';
import type { ProtocolRules } from '../rules.js';

export const ANP2_REVOKE_KIND = 9;
export const ANP2_BEAT_KIND = 11;
/** Profiles, capabilities and funding addresses, of which an agent's latest counts. */
export const ANP2_OVERWRITTEN_KINDS: ReadonlySet<number> = new Set([0, 4, 16]);

const encoding = jsonSigned('agent_id', '');

/** ANP2 §10.1: whatever its kind or tags, an accepted event is kept for good. */
export const anp2: ProtocolRules = {
  ...encoding,
  fromJson: (json) =>
    encoding.fromJson(
      json.tags === undefined || json.content === undefined ? { tags: [], content: '', ...json } : json,
    ),
  maxKind: Number.MAX_SAFE_INTEGER,
  maxSecondsAhead: 300,
  matchesEveryTagValue: false,
  indexesTag: () => true,
  policy: () => 'immutable',
  expiresAt: () => 0,
  verifySignature: verifyEd25519,
};
