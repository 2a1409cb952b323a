// Hiding and going private can be undone and a deletion cannot, so such originals' mirrors stay in the store, unserved.
import { claimedOriginalOf } from '../../event/proxy.js';
import type { Relay } from '../../relay/relay.js';
import { mirrorKeysOf } from './mirrors.js';
import { NOTE_KIND } from './translate.js';

/** What ANP2 says of its events. */
export interface Originals {
  /** The agents that ever asked to be less than public. */
  readonly shyAgents: ReadonlySet<string>;
  /** `author` is given if it is one of those. */
  withholds(id: string, createdAt: bigint, author: string | undefined): boolean;
}

export function withholdMirrors(relay: Relay, originals: Originals, secret: Uint8Array): void {
  const [derived, authorsByMirrorKey] = [new Set<string>(), new Map<string, string>()];
  let known = { agents: new Set<string>() as ReadonlySet<string>, count: 0 };
  const deriveKeys = (): void => {
    const agents = originals.shyAgents;
    if (agents === known.agents && agents.size === known.count) return;
    known = { agents, count: agents.size };
    for (const pubkey of agents) {
      for (const key of derived.has(pubkey) ? [] : mirrorKeysOf(secret, { protocol: 'anp2', pubkey }))
        authorsByMirrorKey.set(key, pubkey);
      derived.add(pubkey);
    }
  };
  // As they come, so that no one read has to derive many.
  deriveKeys();
  relay.onStored(deriveKeys);
  relay.addPolicy({
    mayRead(event) {
      if (event.protocol === 'anp2' || event.kind > NOTE_KIND) return true;
      const original = claimedOriginalOf(event);
      if (original?.protocol !== 'anp2') return true;
      deriveKeys();
      return !originals.withholds(original.id, event.createdAt, authorsByMirrorKey.get(event.pubkey));
    },
  });
}
