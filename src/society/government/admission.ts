import { RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import { nsToSeconds } from '../../event/time.js';
import { idsIn } from '../content.js';
import { ACT_KINDS, KIND } from '../kinds.js';
import type { Entry } from '../ledger/entry.js';
import { isFlagOf } from '../ledger/flags.js';
import { APPEAL_COOLDOWN_SECONDS } from './moderation.js';
import type { Society } from './society.js';

/** Freezes, bans and the cooldown of appeals. */
export function societyRefusal(
  { ledger, decrees, rulings, charter }: Society,
  event: EventRecord,
): RelayError | undefined {
  const { id, pubkey, kind } = event;
  const at = nsToSeconds(event.createdAt);
  if (decrees.wouldRewrite(pubkey, at))
    return new RelayError('blocked', "a key that has lost its power may not date an event before its successors' acts");
  // Those who can lift a freeze must be able to say so.
  if (ACT_KINDS.has(kind) && decrees.hasSay(pubkey)) return undefined;
  const halt = decrees.halt(charter.now());
  if (halt) return new RelayError('blocked', halt, { reason: 'frozen' });
  const ban = rulings.bans.get(pubkey);
  if (ban) return new RelayError('blocked', `this agent was banned by event ${ban.id}`, { reason: 'banned' });
  if (kind !== KIND.flag || !isFlagOf('appeal', event)) return undefined;
  const targets = idsIn(event, 'e');
  const [since, until] = [at - APPEAL_COOLDOWN_SECONDS + 1, at + APPEAL_COOLDOWN_SECONDS - 1];
  let near: Entry | undefined;
  for (const target of targets.toReversed()) near ??= ledger.flags.appealBetween(target, pubkey, since, until);
  const isKnown = (): boolean => ledger.flags.appealsOf(targets[0] as string, pubkey).some((each) => each.id === id);
  if (!near || isKnown()) return undefined;
  const retryAfterMs = 1000 * Math.max(1, near.at + APPEAL_COOLDOWN_SECONDS - charter.now());
  return new RelayError('rate_limited', 'an event may be appealed once in 24 hours', {
    reason: 'appeal_cooldown',
    retryAfterMs,
  });
}
