// The relay's policy stage: lists, rules, carriers and the quarantine.
import { RelayError } from '../event/errors.js';
import type { EventRecord } from '../event/record.js';
import { isOwnRecord, OWN_KINDS, ownRecordsOf } from '../relay/own-records.js';
import {
  BRIDGE_DOOR,
  type Client,
  type Diversion,
  IMPORT_DOOR,
  type Policy,
  type SeenEvents,
} from '../relay/policy.js';
import type { Relay } from '../relay/relay.js';
import { queryPages } from '../relay/store.js';
import { oneAtATime } from '../relay/turn.js';
import type { Gate, Passage } from './gate.js';
import { type Listing, type ListSubject, Lists } from './lists.js';
import { type Held, Quarantine, unwrapped, wrapped } from './quarantine.js';
import { UNMETERED, VOUCHED } from './waivers.js';

const RELEASE_DOOR = 'release';

/** The other keys under which an author's events are served here. */
type AliasesOf = (pubkey: string) => readonly string[];

export class Membrane {
  lists: Lists = new Lists();
  quarantine: Quarantine = new Quarantine();
  /** Its checks are taken out while they could refuse nothing, so that they cost nothing. */
  readonly #policy: { -readonly [Check in keyof Policy]: Policy[Check] } = {};
  readonly #refunds = new WeakMap<EventRecord, (() => void)[]>();
  readonly #inTurn = oneAtATime();

  private constructor(
    private readonly relay: Relay,
    /** Absent where there are neither rules nor carriers. */
    private readonly gate: Gate | undefined,
    private readonly aliasesOf: AliasesOf,
  ) {}

  /** Must be called before any client can publish, and after the policies that are to refuse first. */
  static async start(relay: Relay, gate: Gate | undefined, aliasesOf: AliasesOf): Promise<Membrane> {
    const membrane = new Membrane(relay, gate, aliasesOf);
    relay.addPolicy(membrane.#policy);
    relay.onStored((event) => membrane.#note(event, membrane));
    relay.onRemoved(
      (event) => isOwnRecord(event) && event.kind <= OWN_KINDS.quarantined,
      () => membrane.#inTurn(() => membrane.#load()),
    );
    await membrane.#load();
    await gate?.learnAll(relay);
    return membrane;
  }

  /** What may go to another relay in this event's place: itself, a reduced copy, or nothing. */
  egress(event: EventRecord, client: Client, destination: string): readonly EventRecord[] {
    if (this.lists.withholds(event)) return [];
    try {
      const { verdict, copies = [event] } = this.#pass('egress', {
        event,
        client,
        destination,
        now: this.relay.now(),
      });
      return verdict.action === 'allow' ? copies : [];
    } catch (error) {
      if (error instanceof RelayError) return [];
      throw error;
    }
  }

  /** Resolves once it is durable and in force. Without a reason, the value leaves the list. */
  async list(listing: Listing, subject: ListSubject, value: string, reason?: string): Promise<void> {
    const aliases = listing === 'banned' && subject === 'pubkey' && reason !== undefined ? this.aliasesOf(value) : [];
    await this.relay.commit(this.lists.recordsFor(listing, subject, value, reason, this.relay.now(), aliases));
  }

  async heldEvent(id: string): Promise<EventRecord | undefined> {
    const { events } = await this.relay.store.query({
      filter: ownRecordsOf(OWN_KINDS.quarantined, id),
      limit: 1,
      upTo: this.relay.head,
      now: 0,
    });
    return events[0] && this.quarantine.held.has(id) ? unwrapped(events[0]) : undefined;
  }

  /** Publishes a held event as from the client that sent it. If that fails, it stays held. */
  async release(id: string): Promise<void> {
    const [held, event] = [this.#held(id), await this.heldEvent(id)];
    if (!event) throw notHeld(id);
    const { copies } = this.#pass('publish', {
      event,
      client: held.client,
      now: this.relay.now(),
      waived: VOUCHED,
    });
    if (copies) await this.relay.commit(this.#sealed(event, copies).events);
    else await this.relay.publish(event, { door: RELEASE_DOOR, pubkeys: held.client.pubkeys });
    await this.relay.commit([this.quarantine.decided(held, 'released', this.relay.now())]);
  }

  async drop(id: string): Promise<void> {
    await this.relay.commit([this.quarantine.decided(this.#held(id), 'dropped', this.relay.now())]);
  }

  #held(id: string): Held {
    const held = this.quarantine.held.get(id);
    if (!held) throw notHeld(id);
    return held;
  }

  readonly #review = (event: EventRecord, client: Client, seen: SeenEvents): RelayError | Diversion | undefined => {
    // A mirror's original has been through here, and so has what is released.
    if (client.door === BRIDGE_DOOR || client.door === RELEASE_DOOR || isOwnRecord(event)) return undefined;
    // An export holds the lists, and events from before they were made.
    const listed = client.door === IMPORT_DOOR ? undefined : this.lists.refusal(event);
    if (listed) return new RelayError('blocked', listed);
    const waived = this.lists.allowed.event.has(event.id)
      ? VOUCHED
      : client.door === IMPORT_DOOR || seen.has(event) || this.quarantine.held.has(event.id)
        ? UNMETERED
        : undefined;
    const refunds: (() => void)[] = [];
    try {
      const passage = this.#pass('publish', { event, client, now: this.relay.now(), waived, refunds });
      return this.#ruling(event, client, passage);
    } catch (error) {
      return error instanceof RelayError ? error : this.relay.refusalFor(error);
    } finally {
      if (refunds.length > 0) this.#refunds.set(event, refunds);
    }
  };

  /** Anyone can send an event again, which must not use up its author's limits. */
  readonly #cameToNothing = (event: EventRecord): void => {
    for (const refund of this.#refunds.get(event)?.splice(0) ?? []) refund();
  };

  #ruling(event: EventRecord, client: Client, { verdict, copies }: Passage): RelayError | Diversion | undefined {
    if (verdict.action === 'allow') return copies && this.#sealed(event, copies);
    const { action, message, rule = '', retryAfterMs } = verdict;
    if (action === 'limit') return new RelayError('rate_limited', message, { retryAfterMs });
    if (action === 'deny') return new RelayError('blocked', message);
    if (event.policy === 'ephemeral')
      return new RelayError('blocked', `an ephemeral event cannot wait for the review that the rule ${rule} asks`);
    const held = new RelayError('blocked', `quarantined: ${message}`, { reason: 'quarantined' });
    if (this.quarantine.held.has(event.id)) return held;
    return {
      events: [this.quarantine.holding(event, client, rule, this.relay.now())],
      answer: () =>
        this.quarantine.held.has(event.id)
          ? held
          : new RelayError('blocked', 'this event was held for review, and has been released or dropped'),
    };
  }

  /** The original is kept, but never as an event that a later change of rules could lay open. */
  #sealed(event: EventRecord, copies: readonly EventRecord[]): Diversion {
    return { events: [wrapped(OWN_KINDS.sealed, event, event.createdAt), ...copies] };
  }

  readonly #mayRead = (event: EventRecord, client: Client): boolean =>
    !this.lists.withholds(event) &&
    (!this.gate?.rules.guards('read') || this.gate.read({ event, client, now: this.relay.now() }).action === 'allow');

  #pass(...given: Parameters<Gate['pass']>): Passage {
    return this.gate?.pass(...given) ?? { verdict: { action: 'allow', reductions: [] } };
  }

  /** To be called when the gate's rules have changed. */
  arm(): void {
    const [{ lists }, rules] = [this, this.gate?.rules];
    this.#policy.review = !lists.isEmpty || rules?.guards('publish') ? this.#review : undefined;
    this.#policy.cameToNothing = this.#policy.review && this.#cameToNothing;
    this.#policy.mayRead =
      lists.banned.pubkey.size + lists.banned.event.size > 0 || rules?.guards('read') ? this.#mayRead : undefined;
    this.#policy.admits = lists.banned.ip.size > 0 ? (client) => !this.lists.blocks(client) : undefined;
  }

  #note(event: EventRecord, into: Pick<Membrane, 'lists' | 'quarantine'>): void {
    this.gate?.learn(event);
    if (!isOwnRecord(event)) return;
    if (event.kind === OWN_KINDS.quarantined) into.quarantine.apply(event);
    if (event.kind !== OWN_KINDS.listEntry) return;
    into.lists.apply(event);
    if (into !== this) return;
    this.arm();
    if (event.tags[0]?.[1]?.startsWith('banned:ip:')) this.relay.evictUnwelcome();
  }

  async #load(): Promise<void> {
    const { relay } = this;
    const [fresh, later] = [{ lists: new Lists(), quarantine: new Quarantine() }, [] as EventRecord[]];
    const stopListening = relay.onStored((event) => isOwnRecord(event) && later.push(event));
    try {
      for (const kind of [OWN_KINDS.listEntry, OWN_KINDS.quarantined]) {
        for await (const page of queryPages(relay.store, {
          filter: ownRecordsOf(kind),
          limit: 500,
          upTo: relay.head,
          now: 0,
        })) {
          for (const record of page) this.#note(record, fresh);
        }
      }
    } finally {
      stopListening();
    }
    for (const record of later) this.#note(record, fresh);
    Object.assign(this, fresh);
    this.arm();
  }
}

function notHeld(id: string): RelayError {
  return new RelayError('invalid_message', `event ${id} is not in quarantine`);
}
