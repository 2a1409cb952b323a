// What ANP2 has to say about publishing and reading, at every door.
import type { EventRecord } from '../event/record.js';
import { nsToSeconds } from '../event/time.js';
import { IMPORT_DOOR, type Policy } from '../relay/policy.js';
import { contentRefusal, idsIn } from './content.js';
import { rewardRefusal } from './credit.js';
import { societyRefusal } from './government/admission.js';
import type { Society } from './government/society.js';
import { DOOR, isPrivate, obstacleTo, PUBLIC } from './government/visibility.js';
import { GOVERNING_KINDS, KIND, OPEN_KINDS } from './kinds.js';
import { dayOf } from './ledger/entry.js';
import { isGoverned } from './ledger/ledger.js';
import { sideOf } from './ledger/motions.js';
import { discoverabilityIn } from './ledger/versions.js';

export function anp2Policy(society: Society): Policy {
  const { ledger, charter } = society;
  const isStance = (event: EventRecord): boolean =>
    event.kind === KIND.reply && sideOf(event) !== undefined && idsIn(event, 'e').some((id) => ledger.motions.byId(id));
  const isTrustedStance = (event: EventRecord): boolean => ledger.votes.vouched.has(event.pubkey) && isStance(event);
  const withdraws = (event: EventRecord): boolean =>
    event.protocol === 'anp2' &&
    (event.kind === KIND.revoke ||
      (event.kind === KIND.profile && (discoverabilityIn(event) !== undefined || ledger.versions.isShy(event.pubkey))));
  /** A profile begins or ends its agent's privacy even if it is hidden, or on another branch. */
  const bearsOnPrivacy = (event: EventRecord): boolean => {
    const { id, kind, pubkey } = event;
    const deciding = (): string | undefined => ledger.versions.decidingProfileOf(pubkey)?.id;
    return (
      kind === KIND.profile &&
      (discoverabilityIn(event) !== undefined || society.memo.of(`deciding ${pubkey}`, deciding) === id)
    );
  };
  /** Weights fade with idleness, and a silent sovereign is succeeded. */
  const showsActivity = ({ id, pubkey, createdAt }: EventRecord): boolean =>
    (ledger.votes.vouched.has(pubkey) || society.decrees.holders.has(pubkey)) &&
    ledger.activeDays.witnessOf(pubkey, dayOf(nsToSeconds(createdAt)))?.id === id;

  return {
    review(event, { door }) {
      if (event.protocol !== 'anp2') return undefined;
      // The first release stored any reward, and its exports must import whole.
      if (door === IMPORT_DOOR) return contentRefusal(event);
      return contentRefusal(event) ?? rewardRefusal(event) ?? societyRefusal(society, event);
    },

    guards: { anp2: 'all' },
    mayRead(event, { door, pubkeys, isReplica }, isSource) {
      if (event.protocol !== 'anp2') return true;
      // At ANP2's own door anyone may ask for what is revoked, hidden or on another branch. Its `Reader` narrows that.
      if (door === DOOR && !isSource) return !isPrivate(society, event, pubkeys.values().next().value);
      if (obstacleTo(society, event, PUBLIC) === undefined) return true;
      if (!isReplica || isSource) return false;
      // An act that is revoked stays in force.
      return OPEN_KINDS.has(event.kind) || bearsOnPrivacy(event) || isTrustedStance(event);
    },

    withdraws,
    lastingKinds: { anp2: OPEN_KINDS },
    outlastsRetention: (event) =>
      event.protocol === 'anp2' && (withdraws(event) || isStance(event) || showsActivity(event)),
    changesAdmission: (event) =>
      event.protocol === 'anp2' &&
      isGoverned(charter) &&
      (GOVERNING_KINDS.has(event.kind) || (event.kind === KIND.reply && sideOf(event) !== undefined)),
  };
}
