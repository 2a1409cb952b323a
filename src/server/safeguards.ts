// Some flags keep stored events from readers. The store remembers them, so that leaving one out by mistake exposes nothing.
import { backstageOf } from '../relay/backstage.js';
import { NOSTR_PRIVATE_KINDS } from '../relay/policy.js';
import type { Relay } from '../relay/relay.js';
import { ACT_KINDS, KIND } from '../society/kinds.js';
import { ALL_OF_ANP2 } from '../society/place.js';
import { type Config, privateKindsOf, SAFEGUARDS } from './config.js';

type Safeguard = (typeof SAFEGUARDS)[number];

const STATE_KEY = 'safeguards';

/** What each keeps up, and the ANP2 kinds without which it has nothing to keep up. */
const EFFECTS: Record<Safeguard, { what: string; kinds?: ReadonlySet<number> }> = {
  policy: { what: 'rules that withhold events' },
  'trust-seed': { what: 'hidings, bans and rollbacks', kinds: new Set([KIND.flag, KIND.ban, KIND.rollback]) },
  authorities: { what: 'freezes, bans and rollbacks', kinds: ACT_KINDS },
  read: { what: 'privacy from all but members' },
  'private-kinds': { what: 'privacy of further kinds' },
};

/** A flag that is given with another value is no mistake. */
function givenIn({ policy, trustSeed, authorities, read, privateKinds }: Config): Record<Safeguard, boolean> {
  return {
    policy: policy !== undefined,
    'trust-seed': trustSeed.length > 0,
    authorities: authorities !== undefined,
    read: read !== undefined,
    'private-kinds': privateKinds !== undefined,
  };
}

async function noted(relay: Relay): Promise<Safeguard[]> {
  return JSON.parse((await backstageOf(relay).store.readState(STATE_KEY)) ?? '[]');
}

/** Throws one line that names the flag. */
export async function checkSafeguards(relay: Relay, config: Config): Promise<void> {
  for (const name of await noted(relay)) {
    if (givenIn(config)[name] || config.lift.includes(name)) continue;
    const { what, kinds } = EFFECTS[name];
    const request = { filter: { ...ALL_OF_ANP2, kinds }, limit: 1, upTo: relay.head, now: 0 };
    if (kinds && (await backstageOf(relay).store.query(request)).events.length === 0) continue;
    throw new Error(`this store was served with --${name}, whose ${what} would end: give it again, or --lift ${name}`);
  }
}

export async function noteSafeguards(relay: Relay, config: Config, hasRestrictingRules: boolean): Promise<void> {
  const inForce = {
    ...givenIn(config),
    policy: hasRestrictingRules,
    read: config.read === 'members',
    'private-kinds': [...privateKindsOf(config)].some((kind) => !NOSTR_PRIVATE_KINDS.has(kind)),
  };
  const names = JSON.stringify(SAFEGUARDS.filter((name) => inForce[name]));
  if (names !== JSON.stringify(await noted(relay))) await backstageOf(relay).store.writeState(STATE_KEY, names);
}
