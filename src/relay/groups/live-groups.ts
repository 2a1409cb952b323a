// Groups that keep nothing: each event goes to one of the members who are there when it comes.
import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import type { Core } from '../core.js';
import { Subscription } from '../reading/subscription.js';
import {
  type Applicant,
  type Application,
  checkRoomForMember,
  credentialsOf,
  keyOf,
  type Membership,
  seedOf,
  storedFilters,
} from './member.js';
import type { Nodes } from './nodes.js';
import { Roll } from './roll.js';
import { type Seat, Seats } from './seats.js';

/** How long a member that retires from a cluster still takes what other nodes chose it for. */
const HANDOVER_MS = 250;
/** Past this, an ephemeral event is shared out by what this node knows. */
const MAX_DELAYED_EVENTS = 10_000;

export class LiveGroups {
  readonly roll: Roll | undefined;
  /** This node's members. */
  readonly members: Set<Applicant> = new Set();
  readonly #seats: Seats;
  readonly #leavings = new Set<Promise<void>>();
  #delayed: { event: EventRecord; place: number }[] = [];

  constructor(
    private readonly core: Core,
    nodes: Nodes | undefined,
  ) {
    this.#seats = new Seats(core.gate);
    this.roll = nodes && new Roll(core, this.#seats, nodes);
  }

  countIn(group: string): number {
    return this.#seats.countIn(group);
  }

  /** `place` is the roll's on the node that an ephemeral event came from. Returns how many members were sent it. */
  shareOut(event: EventRecord, place: number | undefined): number {
    const delayed = this.#delayed;
    const mustWait = place !== undefined && this.members.size > 0 && (place > this.core.head || delayed.length > 0);
    if (!mustWait || delayed.length >= MAX_DELAYED_EVENTS) return this.#send(event, place);
    if (delayed.push({ event, place }) === 1) void this.#sendDelayed();
    return 0;
  }

  async join(application: Application, applicant: Applicant): Promise<Membership> {
    const { core, roll } = this;
    const { filters, id, after } = application;
    const { line, sink } = applicant;
    const group = keyOf(application);
    if (after !== undefined) core.cursors.check(after, core.head);
    const filtersText = storedFilters(application, core.limits);
    checkRoomForMember(this.countIn(group), application, core.limits);
    const subscription = new Subscription(core, line, filters, sink, 'shared out');
    const { offer } = subscription;
    const ranking = { group, seed: seedOf(line.client, id), lot: randomInt(2 ** 32) };
    let unseat: () => Promise<void>;
    if (roll) {
      const enrolment = { ...ranking, filters: filtersText, client: credentialsOf(line.client) };
      const name = await roll.enrol(enrolment, { offer, struckOff: () => applicant.expel(takenForDead()) });
      unseat = () => roll.strikeOff(name);
    } else {
      const seat: Seat = { ...ranking, filters, client: line.client, from: 0, until: Infinity, isHere: true, offer };
      this.#seats.add(seat);
      unseat = async () => this.#seats.remove(seat);
    }
    this.members.add(applicant);

    let leaving: Promise<void> | undefined;
    const leave = (): Promise<void> => {
      if (leaving) return leaving;
      leaving = unseat().then(() => void this.#leavings.delete(leaving as Promise<void>));
      this.#leavings.add(leaving);
      return leaving;
    };
    return {
      start: () => void subscription.start(after).catch((error: unknown) => applicant.expel(core.refusalFor(error))),
      async retire() {
        await leave();
        if (roll) await sleep(HANDOVER_MS);
        subscription.close();
      },
      close: () => {
        void leave();
        this.members.delete(applicant);
        subscription.close();
      },
    };
  }

  /** Resolves once the other nodes can know of every member that has left. */
  async settled(): Promise<void> {
    await Promise.all(this.#leavings);
  }

  #send(event: EventRecord, place: number | undefined): number {
    // Without the bus, an ephemeral event of this node's would not reach a member at another.
    const onlyHere = event.seq === 0 && place === undefined && !this.core.others?.isReachable();
    let sent = 0;
    for (const seat of this.#seats.choose(event, place ?? (event.seq || Number.MAX_SAFE_INTEGER), onlyHere))
      if (this.core.offerTo(seat, event)) sent++;
    return sent;
  }

  async #sendDelayed(): Promise<void> {
    const { core } = this;
    while (this.#delayed.length > 0) {
      const batch = [...this.#delayed];
      await core.follower.through(batch.reduce((last, { place }) => Math.max(last, place), 0)).catch(core.report);
      for (const { event, place } of batch) this.#send(event, place);
      this.#delayed = this.#delayed.slice(batch.length);
    }
  }
}

export function takenForDead(): RelayError {
  return new RelayError('internal', 'the other nodes took this one for dead; join the group again');
}
