// What crosses between this relay and one peer, which it does not trust.

import type { Membrane } from '../../access/membrane.js';
import { Seen } from '../../client/pool/seen.js';
import { RelayError } from '../../event/errors.js';
import { type Filter, matchesAny } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { backstageOf } from '../../relay/backstage.js';
import { type Outlet, type Peer, SELF_PACED } from '../../relay/peer.js';
import { isProtected, PEER_DOOR } from '../../relay/policy.js';
import type { Relay } from '../../relay/relay.js';
import type { Anp2 } from '../../society/anp2.js';

export interface Home {
  /** Whether QUIC may send datagrams twice on the way to a peer. */
  readonly duplicates?: boolean;
  readonly relay: Relay;
  readonly membrane: Pick<Membrane, 'egress'>;
  readonly anp2: Pick<Anp2, 'isRevoked' | 'uncoversAuthor'>;
  /** Told of each event that one side will not take. */
  readonly refused: (url: string, side: 'here' | 'there', cause: string) => void;
}

export function isLimited(error: unknown): error is RelayError {
  return error instanceof RelayError && error.code === 'rate_limited';
}

export class Border {
  /** What the peer is known to have, and so is not sent. A relay never passes on an event twice, which is what ends loops. */
  readonly #theirs = new Seen();
  /** The sizes of the events on which it has hung up. */
  readonly hungUpOn: number[] = [];

  constructor(
    readonly home: Home,
    readonly url: string,
    readonly filters: readonly Filter[],
    /** For what may withdraw the matches of those. */
    readonly withdrawals: readonly Filter[] = [],
  ) {}

  /** A connection to the relay, under the name by which rules know the peer. */
  connect(outlet: Outlet = SELF_PACED): Peer {
    return this.home.relay.connect(
      { door: PEER_DOOR, address: undefined, peer: this.url, destination: this.url, isReplica: true },
      outlet,
    );
  }

  /** Puts the event through the whole pipeline, and says whether it was new. Rejects only if it must be brought again. */
  async bringIn(peer: Peer, event: EventRecord): Promise<boolean> {
    try {
      if (!matchesAny(this.filters, event) && !matchesAny(this.withdrawals, event))
        throw new RelayError('blocked', 'it was not asked for');
      if (!this.#isWanted(event)) return false;
      if (this.#isBarred(event)) throw new RelayError('blocked', 'a sovereign act has revoked that relay');
      // Before it is published, which is when it would be sent back. A peer that lies here only keeps an event from itself.
      this.#theirs.add(event.id);
      const status = await peer.published(event);
      return status === 'stored' || status === 'forwarded';
    } catch (error) {
      if (!(error instanceof RelayError) || error.code === 'internal') throw error;
      if (isLimited(error) && event.policy !== 'ephemeral') throw error;
      this.home.refused(this.url, 'here', error.message);
      return false;
    }
  }

  /** What is to be sent for an event that `peer` has read. */
  letOut(peer: Peer, event: EventRecord): readonly EventRecord[] {
    if (this.#theirs.has(event.id) || isProtected(event) || this.#isBarred(event) || !this.#isWanted(event)) return [];
    return this.home.membrane.egress(event, peer.client, this.url);
  }

  #isWanted(event: EventRecord): boolean {
    return matchesAny(this.filters, event) || backstageOf(this.home.relay).gate.withdraws(event);
  }

  #isBarred({ protocol }: EventRecord): boolean {
    return protocol === 'anp2' && this.home.anp2.isRevoked(this.url);
  }
}
