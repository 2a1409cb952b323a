import { isHex } from '../../event/bytes/bytes.js';
import type { EventRecord } from '../../event/record.js';
import type { Authorities } from '../authorities.js';
import { contentOf, idsIn, nameOrNull, namesIn } from '../content.js';
import { KIND } from '../kinds.js';
import type { Entry } from './entry.js';

/** A kind 21, 30 or 31, whoever signed it. */
export interface Act extends Entry {
  readonly name: string | null;
  /** Those whose every signature holds, the post-quantum ones included. */
  readonly signers: readonly string[];
  readonly agents: readonly string[];
  readonly events: readonly string[];
  readonly relays: readonly string[];
  /** Of an appointment: how many stewards must sign, and whether they take over at once. */
  readonly threshold: number | undefined;
  readonly immediate: boolean;
}

export function actOf(entry: Entry, event: EventRecord, authorities: Authorities): Act {
  const { act, multisig_threshold: threshold, effective, new_stewards: listed } = contentOf(event);
  const named = act === 'self_destruct' || act === 'dead_man_switch' ? null : nameOrNull(act);
  return {
    ...entry,
    name: event.kind === KIND.act ? named : event.kind === KIND.selfDestruct ? 'self_destruct' : 'dead_man_switch',
    signers: authorities.signersOf(event),
    agents: [...new Set([...idsIn(event, 'p'), ...[listed].flat().filter((key) => isHex(key, 32))])],
    events: idsIn(event, 'e'),
    relays: namesIn(event, 'relay'),
    threshold: Number.isSafeInteger(threshold) ? (threshold as number) : undefined,
    immediate: effective === 'now',
  };
}
