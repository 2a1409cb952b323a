// Which events an operator no longer wants kept, by protocol, kind and age.
import { CARRIER_KIND, PROTOCOL_KIND } from '../../event/aether/carrier-kinds.js';
import { isOwnRecord } from '../../event/aether/own-records.js';
import { quoted } from '../../event/errors.js';
import type { Filter } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { isProtocol, type Protocol } from '../../event/rules.js';
import { NS_PER_MS } from '../../event/time.js';
import { OWN_KINDS } from '../own-records.js';

export interface RetentionRule {
  readonly protocols: readonly Protocol[];
  readonly firstKind: number;
  readonly lastKind: number;
  readonly maxAgeMs: number;
}

const UNIT_MS: Record<string, number> = { s: 1000, min: 60_000, h: 3_600_000, d: 864e5, w: 7 * 864e5, y: 365 * 864e5 };
/** There is no `m`, which one reader takes for minutes and another for months. */
const RULE = /^(?:([a-z]\w*)(?::|(?==)))?(?:\*|(\d{1,16})(?:-(\d{1,16}))?)?=(?:forever|(\d{1,9})(s|min|h|d|w|y))$/;
/** ANP2 promises to keep everything (§10.1), so a rule covers it only by name. */
const UNNAMED: readonly Protocol[] = ['aether', 'nostr'];
const MAX_KINDS_SOUGHT = 100;

/** Reads rules such as `nostr:0=forever,nostr:1=30d,1000-1999=12h,anp2=5y,*=1y`, or `off`. */
export function parseRetention(text: string): RetentionRule[] {
  if (text === 'off') return [];
  return text.split(',').map((part) => {
    const rule = part.replace(/\s+/g, '').toLowerCase();
    const [matched, protocol, first, last = first, amount, unit = ''] = RULE.exec(rule) ?? [];
    if (!matched || rule.startsWith('=') || Number(first) > Number(last)) {
      throw new Error(
        `has the rule ${quoted(part.trim())}, which is not like 1=30d, nostr:1000-1999=12h or *=1y (units: s, min, h, d, w, y)`,
      );
    }
    if (protocol !== undefined && !isProtocol(protocol)) throw new Error(`names an unknown protocol, ${protocol}`);
    return {
      protocols: protocol ? [protocol] : UNNAMED,
      firstKind: Number(first ?? 0),
      lastKind: Number(last ?? Infinity),
      maxAgeMs: amount === undefined ? Infinity : Number(amount) * (UNIT_MS[unit] as number),
    };
  });
}

function covers({ protocols, firstKind, lastKind }: RetentionRule, protocol: Protocol, kind: number): boolean {
  const covered = protocols.includes(protocol) && kind >= firstKind && kind <= lastKind;
  // Carriers cannot be validated without their protocol, so a rule covers that only by its number.
  return covered && (protocol !== 'aether' || kind !== PROTOCOL_KIND || firstKind === lastKind);
}

/** The first rule that covers an event decides. */
export function ruleFor(rules: readonly RetentionRule[], event: EventRecord): RetentionRule | undefined {
  const first = (kind: number): RetentionRule | undefined => rules.find((rule) => covers(rule, event.protocol, kind));
  const own = first(event.kind);
  if (!isOwnRecord(event)) return own;
  if (event.kind !== OWN_KINDS.sealed || !own) return undefined;
  if (own.firstKind === own.lastKind) return own;
  // A sealed original takes its reduced copy with it, so it lasts at least as long as carriers do.
  const ofCarriers = first(CARRIER_KIND);
  return ofCarriers && (ofCarriers.maxAgeMs > own.maxAgeMs ? ofCarriers : own);
}

/** Finds at least the events that the rule would remove. */
export function filterFor(
  { protocols, firstKind, lastKind, maxAgeMs }: RetentionRule,
  now: number,
): Filter | undefined {
  if (maxAgeMs > now) return undefined;
  const count = lastKind - firstKind + 1;
  const kinds = count > MAX_KINDS_SOUGHT ? undefined : new Set(Array.from({ length: count }, (_, i) => firstKind + i));
  if (kinds?.has(CARRIER_KIND)) kinds.add(OWN_KINDS.sealed);
  return { protocols, kinds, until: BigInt(now - maxAgeMs) * NS_PER_MS, limit: Infinity };
}
