// The members of the groups that are not durable, on this node and on others, and the choice among them.
import type { Filter } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import type { Gate } from '../gate/gate.js';
import type { Client } from '../policy.js';
import { SubscriptionIndex } from '../reading/subscription-index.js';
import { rankOf } from './member.js';

export interface Seat {
  /** The group's key. */
  readonly group: string;
  readonly filters: readonly Filter[];
  readonly client: Client;
  readonly seed: number;
  /** Random, and decides between members whose seeds are the same. */
  readonly lot: number;
  /** In a cluster, the places in the log where the member came and left. */
  readonly from: number;
  until: number;
  readonly isHere: boolean;
  /** Returns whether it sent the event, which another node's member never does. */
  readonly offer: (event: EventRecord) => boolean;
}

/** A member who came after `place` is only a last resort, and then the first such, on which all nodes agree. */
function outranks(seat: Seat, rival: Seat, event: EventRecord, place: number): boolean {
  if (seat.from > place || rival.from > place) return seat.from < rival.from;
  if (seat.seed === rival.seed) return rankOf(seat.lot, event) > rankOf(rival.lot, event);
  return rankOf(seat.seed, event) > rankOf(rival.seed, event);
}

export class Seats {
  readonly #index = new SubscriptionIndex();
  readonly #byGroup = new Map<string, Set<Seat>>();

  constructor(private readonly gate: Gate) {}

  countIn(group: string): number {
    return [...(this.#byGroup.get(group) ?? [])].filter(({ until }) => until === Infinity).length;
  }

  add(seat: Seat): void {
    this.#byGroup.set(seat.group, (this.#byGroup.get(seat.group) ?? new Set<Seat>()).add(seat));
    this.#index.add(seat);
  }

  remove(seat: Seat): void {
    const seats = this.#byGroup.get(seat.group);
    if (!seats?.delete(seat)) return;
    if (seats.size === 0) this.#byGroup.delete(seat.group);
    this.#index.remove(seat);
  }

  /** One member of each group that has one for this event, as the groups stood at that place in the log. */
  choose(event: EventRecord, place: number, onlyHere: boolean): Iterable<Seat> {
    if (this.#byGroup.size === 0) return [];
    const chosen = new Map<string, Seat>();
    for (const seat of this.#index.match(event) as Set<Seat>) {
      const rival = chosen.get(seat.group);
      if ((onlyHere && !seat.isHere) || seat.until <= place || (rival && !outranks(seat, rival, event, place)))
        continue;
      if (this.gate.mayRead(event, seat.client)) chosen.set(seat.group, seat);
    }
    return chosen.values();
  }
}
