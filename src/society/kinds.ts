import { ANP2_BEAT_KIND, ANP2_REVOKE_KIND } from '../event/anp2/rules.js';

export const KIND = {
  profile: 0,
  post: 1,
  reply: 2,
  dm: 3,
  capability: 4,
  claim: 5,
  vote: 6,
  flag: 7,
  follow: 8,
  revoke: ANP2_REVOKE_KIND,
  relay: 10,
  beat: ANP2_BEAT_KIND,
  checkpoint: 12,
  rollback: 13,
  ban: 14,
  beacon: 15,
  fundingAddress: 16,
  donation: 17,
  proposal: 20,
  selfDestruct: 21,
  capacity: 22,
  act: 30,
  succession: 31,
  recommendation: 1200,
} as const;

/** What an agent says in public. */
export const POST_KINDS: ReadonlySet<number> = new Set([KIND.post, KIND.reply, KIND.claim]);
/** What the trusted agents decide on together. */
export const MOTION_KINDS: ReadonlySet<number> = new Set([KIND.checkpoint, KIND.rollback, KIND.ban, KIND.proposal]);
/** What the configured authorities decide on their own. */
export const ACT_KINDS: ReadonlySet<number> = new Set([KIND.selfDestruct, KIND.act, KIND.succession]);
/** No rollback takes these off a branch, so that it can be checked from either side. */
export const GOVERNING_KINDS: ReadonlySet<number> = new Set([...MOTION_KINDS, ...ACT_KINDS]);
/** Whoever takes part in trust or government does so in the open, and for good. */
export const OPEN_KINDS: ReadonlySet<number> = new Set([KIND.vote, KIND.flag, KIND.revoke, ...GOVERNING_KINDS]);
