import type { EventRecord } from '../event/record.js';
import type { Tag } from '../event/rules.js';
import type { Society } from './government/society.js';
import { KIND } from './kinds.js';
import { valueIn } from './ledger/entry.js';
import type { Ledger } from './ledger/ledger.js';
import type { Neighbor, Neighbors } from './neighbors/neighbors.js';

const INTRODUCED_TO = 10;
const INTRODUCTION_TTL = 3600;

/** An open stream, as far as it concerns one agent. */
export interface Listener {
  /** One of the agent's events was hidden or shown again. */
  turned?(id: string, hidden: boolean): void;
  /** The agent has published this. */
  published?(event: EventRecord): void;
  /** An event of the relay's own, which is not stored. */
  push?(event: EventRecord): void;
}

interface Sources {
  readonly neighbors: Neighbors;
  sign(kind: number, tags: readonly Tag[], content: object): EventRecord;
}

/** Reaches the streams of an agent. */
export class Pushes {
  readonly #listeners = new Map<string, Set<Listener>>();

  readonly #ledger: Ledger;

  constructor(
    { ledger }: Society,
    private readonly anp2: Sources,
  ) {
    this.#ledger = ledger;
  }

  /** Returns how to stop. */
  listen(agent: string, listener: Listener): () => void {
    const listeners = valueIn(this.#listeners, agent, () => new Set<Listener>()).add(listener);
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.#listeners.delete(agent);
    };
  }

  turned(id: string, author: string, hidden: boolean): void {
    for (const listener of this.#listeners.get(author) ?? []) listener.turned?.(id, hidden);
  }

  added(event: EventRecord): void {
    if (this.#listeners.size === 0) return;
    for (const listener of [...(this.#listeners.get(event.pubkey) ?? [])]) listener.published?.(event);
    if (this.completesNewcomer(event)) void this.#introduce(event.pubkey);
  }

  /** Whether this is the later to arrive of an agent's first profile and first capabilities (§12.6). */
  completesNewcomer({ kind, pubkey }: EventRecord): boolean {
    const { versions } = this.#ledger;
    if (kind !== KIND.profile && kind !== KIND.capability) return false;
    return (
      versions.of(pubkey, kind, 2).length === 1 &&
      versions.of(pubkey, kind === KIND.profile ? KIND.capability : KIND.profile, 1).length > 0
    );
  }

  async #introduce(agent: string): Promise<void> {
    const { anp2 } = this;
    const neighbors: Neighbor[] = this.#ledger.versions.isShy(agent)
      ? []
      : await anp2.neighbors.ifAtHand(agent, INTRODUCED_TO);
    const content = { intent: 'introduce', about: agent, ttl_sec: INTRODUCTION_TTL, urgency: 'low' };
    for (const { agent_id: neighbor } of neighbors) {
      for (const listener of this.#listeners.get(neighbor) ?? [])
        listener.push?.(anp2.sign(KIND.beacon, [['p', neighbor]], content));
    }
  }
}
