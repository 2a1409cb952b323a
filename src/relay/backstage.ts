// The log without the gate, for the parts that keep the relay's own books. The linter keeps gateways from importing it.
import type { EventRecord } from '../event/record.js';
import type { Gate } from './gate/gate.js';
import type { Groups } from './groups/groups.js';
import type { Store } from './store.js';
import type { Removals } from './upkeep/removals.js';

export interface Backstage {
  /** Events go in through a peer, and out through `Relay.remove`. */
  readonly store: Omit<Store, 'append' | 'remove' | 'close'>;
  readonly gate: Gate;
  readonly groups: Groups;
  readonly removals: Removals;
  /** `listener` sees each event in log order, before subscribers and the ack do. Returns how to stop. */
  onStored(listener: (event: EventRecord) => void): () => void;
  /** For when what the gate goes by can no longer be trusted. */
  halt(what: string, cause: unknown): void;
}

const backstages = new WeakMap<object, Backstage>();

export function setBackstage(relay: object, backstage: Backstage): void {
  backstages.set(relay, backstage);
}

export function backstageOf(relay: { readonly head: number }): Backstage {
  return backstages.get(relay) as Backstage;
}
