// In a cluster, each member of a group that is not durable is a record in the log. The log puts comings and goings in
// one order with the events, so every node chooses the same member without asking the others.
import { isOwnRecord } from '../../event/aether/own-records.js';
import { RelayError } from '../../event/errors.js';
import { parseFilters } from '../../event/filter/parse.js';
import type { EventRecord } from '../../event/record.js';
import { firstTagValue } from '../../event/rules.js';
import type { Core } from '../core.js';
import { storedMatches } from '../gate/links.js';
import { OWN_KINDS, ownRecord, ownRecordsOf, RecordClock } from '../own-records.js';
import { type Credentials, clientOf } from './member.js';
import { type Nodes, randomName } from './nodes.js';
import type { Seat, Seats } from './seats.js';

/** How long an ephemeral event may be on its way from a node that had not yet heard that a member left. */
const LINGER_MS = 5000;
/** How long the record of a leaving stays, for a node that is behind. */
const LEAVING_SECONDS = 86_400;

export interface Enrolment extends Pick<Seat, 'group' | 'seed' | 'lot'> {
  readonly filters: string;
  readonly client: Credentials;
}

export interface LocalMember extends Pick<Seat, 'offer'> {
  struckOff(): void;
}

export class Roll {
  /** Where the last coming or going that this node has heard of stands in the log, or a later place. */
  place: number;
  /** By `node/member`. */
  readonly #seated = new Map<string, Seat>();
  readonly #local = new Map<string, LocalMember>();
  readonly #clock = new RecordClock();
  #following: Promise<void> | undefined;
  /** What was announced while the stored records were read. */
  #early: EventRecord[] | undefined;
  #isTidying = false;

  constructor(
    private readonly core: Core,
    private readonly seats: Seats,
    private readonly nodes: Nodes,
  ) {
    this.place = core.head;
    core.storedListeners.add((event) => {
      if (event.kind !== OWN_KINDS.seat || !isOwnRecord(event)) return;
      this.place = event.seq;
      if (this.#early) this.#early.push(event);
      else if (this.#following) this.#apply(event);
    });
  }

  /** A node that never had a member has nobody to choose, and so need not know the others'. */
  follow(): Promise<void> {
    this.#following ??= this.#load().catch((error: unknown) => {
      [this.#following, this.#early] = [undefined, undefined];
      throw error;
    });
    return this.#following;
  }

  /** Returns the name to strike off. */
  async enrol(enrolment: Enrolment, member: LocalMember): Promise<string> {
    const name = `${this.nodes.own}/${randomName()}`;
    this.#local.set(name, member);
    try {
      await this.#commit([ownRecord(OWN_KINDS.seat, name, this.#next(), JSON.stringify(enrolment))]);
    } catch (error) {
      this.#local.delete(name);
      throw error;
    }
    return name;
  }

  /** If this fails, `tidy` does it later. */
  strikeOff(name: string): Promise<void> {
    this.#local.delete(name);
    return this.#commitLeavings([name]);
  }

  /** Strikes off the members of dead nodes, and those of this one that are no longer here. */
  tidy(): void {
    if (this.#isTidying) return;
    const absent = [...this.#seated.keys()].filter((name) => {
      const [node = ''] = name.split('/');
      return node === this.nodes.own ? !this.#local.has(name) : this.nodes.isGone(node);
    });
    this.#isTidying = true;
    void this.#commitLeavings(absent).then(() => {
      this.#isTidying = false;
    });
  }

  async #load(): Promise<void> {
    const records: EventRecord[] = [];
    this.#early = records;
    for await (const record of storedMatches(this.core.store, ownRecordsOf(OWN_KINDS.seat), 0, Infinity)) {
      if (record.expiresAt === 0) records.push(record);
    }
    this.#early = undefined;
    for (const record of records.sort((a, b) => a.seq - b.seq)) this.#apply(record);
  }

  #apply(record: EventRecord): void {
    const name = firstTagValue(record.tags, 'd') ?? '';
    const seated = this.#seated.get(name);
    this.#clock.saw(record);
    if (record.expiresAt === 0) {
      if (!seated) this.#seat(name, record);
    } else if (seated) {
      seated.until = record.seq;
      this.#seated.delete(name);
      this.#local.get(name)?.struckOff();
      setTimeout(() => this.seats.remove(seated), LINGER_MS).unref();
    }
  }

  #seat(name: string, { text, seq }: EventRecord): void {
    const { filters, client, ...ranking }: Enrolment = JSON.parse(text);
    const seat: Seat = {
      ...ranking,
      filters: parseFilters(JSON.parse(filters), 'subscription', this.core.limits),
      client: clientOf(client),
      from: seq,
      until: Infinity,
      isHere: this.#local.has(name),
      offer: this.#local.get(name)?.offer ?? (() => false),
    };
    this.#seated.set(name, seat);
    this.seats.add(seat);
  }

  #commitLeavings(names: readonly string[]): Promise<void> {
    const expiration = ['expiration', String(Math.ceil(this.core.now() / 1000) + LEAVING_SECONDS)];
    const records = names.map((name) => ownRecord(OWN_KINDS.seat, name, this.#next(), '', [expiration]));
    // The committer has reported why.
    return this.#commit(records).catch(() => {});
  }

  async #commit(records: readonly EventRecord[]): Promise<void> {
    if (!this.core.halted && !(await this.core.commit(records)).includes(undefined)) return;
    throw new RelayError('internal', 'the membership could not be stored; try again later');
  }

  #next(): bigint {
    return this.#clock.next(this.core.now());
  }
}
