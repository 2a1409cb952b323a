// The relay's policy stage: lists, rules, carriers and the quarantine.

import { CARRIER_KIND, HOP_KIND } from '../event/aether/carrier-kinds.js';
import { isOwnRecord } from '../event/aether/own-records.js';
import { isRemovalRequest } from '../event/deletion.js';
import { RelayError } from '../event/errors.js';
import type { EventRecord } from '../event/record.js';
import { type Backstage, backstageOf } from '../relay/backstage.js';
import { hashOf } from '../relay/gate/carrier-sources.js';
import { listEntryOf, OWN_KINDS, ownRecordsOf, unwrapped, wrapped } from '../relay/own-records.js';
import {
  BRIDGE_DOOR,
  type Client,
  type Diversion,
  IMPORT_DOOR,
  type Policy,
  type Ruling,
  type SeenEvents,
} from '../relay/policy.js';
import type { Relay } from '../relay/relay.js';
import { queryPages } from '../relay/store.js';
import { oneAtATime } from '../relay/turn.js';
import type { Inspector, Passage } from './inspector.js';
import type { Departures } from './leaving/departures.js';
import { removesAnything } from './leaving/traces.js';
import { type Listing, type ListSubject, Lists } from './lists.js';
import { membersOnly } from './members.js';
import { type Held, Quarantine } from './quarantine.js';
import { tenantOf } from './tenants.js';
import { UNMETERED, VOUCHED } from './waivers.js';

const RELEASE_DOOR = 'release';

export interface Membership {
  readonly read?: 'anyone' | 'members' | undefined;
  readonly memberPeers: readonly string[];
  /** Whether anyone may write to a member. */
  readonly inbox: boolean;
}

/** What the relay made itself, and what an operator has let through. */
export function skipsPublishingRules(event: EventRecord, { door }: Client): boolean {
  return door === BRIDGE_DOOR || door === RELEASE_DOOR || isOwnRecord(event);
}

export class Membrane {
  lists: Lists = new Lists();
  quarantine: Quarantine = new Quarantine();
  /** Its checks are taken out while they could refuse nothing, so that they cost nothing. */
  readonly #policy: { -readonly [Check in keyof Policy]: Policy[Check] } = {
    admitsOmission: (event) => !this.lists.withholds(event),
  };
  readonly #refunds = new WeakMap<EventRecord, (() => void)[]>();
  readonly #inTurn = oneAtATime();

  readonly #backstage: Backstage;
  /** How many notes of removals the lists have taken in. */
  #removalCount = 0;

  private constructor(
    private readonly relay: Relay,
    /** Absent where there are neither rules nor carriers. */
    private readonly inspector: Inspector | undefined,
    private readonly departures: Departures,
    private readonly membership: Membership,
  ) {
    this.#backstage = backstageOf(relay);
  }

  /** Must be called before any client can publish, and after the policies that are to refuse first. */
  static async start(
    relay: Relay,
    inspector: Inspector | undefined,
    departures: Departures,
    membership: Membership,
  ): Promise<Membrane> {
    const membrane = new Membrane(relay, inspector, departures, membership);
    const { store, removals, onStored } = membrane.#backstage;
    if (membership.read === 'members')
      relay.addPolicy(membersOnly((keys) => membrane.lists.hasMember(keys), membership.memberPeers));
    relay.addPolicy(membrane.#policy);
    onStored((event) => membrane.#note(event, membrane));
    membrane.#removalCount = removals.count;
    removals.listeners.add(() => membrane.#inTurn(() => membrane.#followRemovals()));
    await membrane.#load();
    await inspector?.learnAll(store, relay.head);
    return membrane;
  }

  /** Whether a rule keeps anything from readers or from other relays. */
  get hasRestrictingRules(): boolean {
    const rules = this.inspector?.rules;
    return rules !== undefined && (rules.guards('read') || rules.guards('egress'));
  }

  /** Whether a list or a rule admits only some authors, kinds or content. */
  get restrictsWrites(): boolean {
    const { pubkey, kind } = this.lists.allowed;
    return pubkey.size + kind.size > 0 || this.inspector?.rules.restrictsWrites === true;
  }

  /** What goes to another relay in the place of an event that the gate has passed: itself, a reduced copy, or nothing. */
  egress(event: EventRecord, client: Client, destination: string): readonly EventRecord[] {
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
    await this.relay.commit(this.lists.recordsFor(listing, subject, value, reason, this.relay.now()));
  }

  async heldEvent(id: string): Promise<EventRecord | undefined> {
    const { events } = await this.#backstage.store.query({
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

  readonly #review = (event: EventRecord, client: Client, seen: SeenEvents): Ruling | Promise<Ruling> => {
    // A mirror's original has been through here, and so has what is released.
    if (skipsPublishingRules(event, client)) return undefined;
    // An export holds the lists, and events from before they were made.
    const listed = client.door === IMPORT_DOOR ? undefined : this.lists.refusal(event, client, this.membership.inbox);
    if (!listed) return this.#reviewByRules(event, client, seen);
    if (!isRemovalRequest(event) || this.lists.bars(event)) return listed;
    return this.#isLeaving(event).then((isLeaving) => (isLeaving ? this.#reviewByRules(event, client, seen) : listed));
  };

  /** Whoever has events here may take them away. A request that takes nothing would be a way round the lists. */
  async #isLeaving(request: EventRecord): Promise<boolean> {
    const { departures, lists } = this;
    if (departures.isForOthers(request)) return false;
    if (departures.isFirstRequest(request) && lists.knows(request.pubkey)) return true;
    return removesAnything(this.#backstage.store, request);
  }

  #reviewByRules(event: EventRecord, client: Client, seen: SeenEvents): Ruling {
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
  }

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
    return { events: [wrapped(OWN_KINDS.sealed, event, event.createdAt, [['carrier', hashOf(event)]]), ...copies] };
  }

  /** A tenant's boundary holds with or without `--carriers`, and with no rule file nobody is a member. */
  readonly #mayRead = (event: EventRecord, client: Client, isSource: boolean): boolean => {
    // A relay that has a banned key's events must still hear that they were withdrawn.
    if (this.lists.withholds(event) && (isSource || !client.isReplica || !this.#backstage.gate.withdraws(event)))
      return false;
    if (!this.inspector) return tenantOf(event) === undefined;
    return this.inspector.read({ event, client, now: this.relay.now() }).action === 'allow';
  };

  /** The relay's own parts have nobody to tell, and are simply given no events. */
  readonly #refusesReader = (client: Client): RelayError | undefined =>
    client.address === undefined ? undefined : this.inspector?.rules.readerRefusal(client, this.relay.now());

  #pass(...given: Parameters<Inspector['pass']>): Passage {
    return this.inspector?.pass(...given) ?? { verdict: { action: 'allow', reductions: [] } };
  }

  /** To be called when the inspector's rules have changed. */
  followRules(): void {
    this.#arm();
    this.relay.dismissReaders();
  }

  #arm(): void {
    const [{ lists }, rules] = [this, this.inspector?.rules];
    this.#policy.review = !lists.isEmpty || rules?.guards('publish') ? this.#review : undefined;
    this.#policy.cameToNothing = this.#policy.review && this.#cameToNothing;
    this.#policy.mayRead = this.#mayRead;
    this.#policy.refusesReader = rules?.guards('read') ? this.#refusesReader : undefined;
    this.#policy.readRef = rules?.guards('read') ? rules.readRef : '';
    const bans = lists.banned.pubkey.size + lists.banned.event.size;
    this.#policy.guards = bans > 0 || this.hasRestrictingRules ? undefined : { aether: [CARRIER_KIND, HOP_KIND] };
    this.#policy.admits = lists.banned.ip.size > 0 ? (client) => !this.lists.blocks(client) : undefined;
  }

  #note(event: EventRecord, into: Pick<Membrane, 'lists' | 'quarantine'>): void {
    this.inspector?.learn(event);
    if (!isOwnRecord(event)) return;
    if (event.kind === OWN_KINDS.quarantined) into.quarantine.apply(event);
    if (event.kind !== OWN_KINDS.listEntry) return;
    into.lists.apply(event);
    if (into !== this) return;
    this.#arm();
    const { listing, subject, value } = listEntryOf(event);
    if (listing === 'banned' && subject === 'ip') this.relay.evictUnwelcome();
    if (subject === 'pubkey' && this.membership.read === 'members' && !this.lists.hasMember([value]))
      this.relay.dismissReaders();
  }

  async #followRemovals(): Promise<void> {
    const { removals } = this.#backstage;
    const { count } = removals;
    let isStale = false;
    for (let at = this.#removalCount; at < count && !isStale; at++)
      isStale = (await removals.after(at))?.some(({ protocol }) => protocol === 'aether') ?? true;
    if (isStale) await this.#load();
    this.#removalCount = count;
  }

  async #load(): Promise<void> {
    const { relay } = this;
    const [fresh, later] = [{ lists: new Lists(), quarantine: new Quarantine() }, [] as EventRecord[]];
    const stopListening = this.#backstage.onStored((event) => isOwnRecord(event) && later.push(event));
    try {
      for (const kind of [OWN_KINDS.listEntry, OWN_KINDS.quarantined]) {
        for await (const page of queryPages(this.#backstage.store, {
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
    this.followRules();
  }
}

function notHeld(id: string): RelayError {
  return new RelayError('invalid_message', `event ${id} is not in quarantine`);
}
