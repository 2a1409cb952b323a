// A native session's requests about subscriptions and groups. Each takes its turn among the session's publishes.
import type { Filter } from '../../src/event/filter/filter.js';
import { parseFilters } from '../../src/event/filter/parse.js';
import { noSuchSubscription, type Peer } from '../../src/relay/peer.js';
import type { Sink } from '../../src/relay/reading/subscription.js';
import type { Relay } from '../../src/relay/relay.js';
import { EXIT_SUB_PREFIX, REPLICA_SUB_ID } from '../../src/wire/exits.js';
import { type ClientMessage, errorMessage, type RelayMessage } from '../../src/wire/messages.js';
import type { GroupTerms } from '../../src/wire/work.js';
import { applicationOf, ownerOf } from './group-owner.js';

type SubscriptionRequest = Extract<ClientMessage, { subId: string }>;
type Subscribe = Extract<ClientMessage, { type: 'subscribe' }>;

export class Subscriptions {
  constructor(
    private readonly relay: Relay,
    private readonly peer: Peer,
    private readonly send: (message: RelayMessage) => void,
  ) {}

  handle(request: SubscriptionRequest): void {
    const { peer } = this;
    const { subId } = request;
    const refuse = (error: unknown): void => {
      const eventId = request.type === 'settle' ? request.eventId : undefined;
      this.send(errorMessage(this.relay.refusalFor(error), { subId, eventId }));
    };
    const atOnce = (step: () => void): void =>
      peer.inOrder(() => {
        try {
          step();
        } catch (error) {
          refuse(error);
        }
      });
    const alone = (step: () => Promise<void>): void => peer.alone(() => step().catch(refuse));

    if (request.type === 'settle') atOnce(() => peer.settle(subId, request));
    else if (request.type === 'groups') alone(() => this.#manage(request));
    else if (request.type === 'unsubscribe' && request.drain) alone(() => this.#drain(subId));
    else if (request.type === 'unsubscribe') atOnce(() => this.#unsubscribe(subId));
    else if (request.group) alone(() => this.#join(request, request.group as GroupTerms));
    else atOnce(() => this.#subscribe(request));
  }

  #subscribe(request: Subscribe): void {
    const { peer } = this;
    const [{ subId, after }, filters] = [request, this.#filtersOf(request)];
    if (subId === REPLICA_SUB_ID) peer.client.isReplica = true;
    if (subId.startsWith(EXIT_SUB_PREFIX)) peer.client.destination = subId.slice(EXIT_SUB_PREFIX.length);
    peer.subscribe(subId, filters, this.#sink(subId), after);
    this.send({ type: 'subscribed', subId });
  }

  async #join(request: Subscribe, terms: GroupTerms): Promise<void> {
    const { subId } = request;
    const application = applicationOf(request, terms, this.#filtersOf(request), this.peer.client, this.relay.now());
    await this.peer.join(application, this.#sink(subId), () => {
      this.send({ type: 'subscribed', subId });
      // Its events have no end, and a client that waits for one must not hang.
      if (terms.durable) this.send({ type: 'eose', subId });
    });
  }

  #unsubscribe(subId: string): void {
    if (!this.peer.unsubscribe(subId)) throw noSuchSubscription(subId);
    this.send({ type: 'unsubscribed', subId });
  }

  async #drain(subId: string): Promise<void> {
    await this.peer.drain(subId);
    this.send({ type: 'unsubscribed', subId });
  }

  async #manage(order: Extract<ClientMessage, { type: 'groups' }>): Promise<void> {
    const { subId } = order;
    // As with subscribe, so that an error with this id means that nothing is running under it.
    this.peer.unsubscribe(subId);
    const { events, ...report } = await this.peer.manageGroups(order, ownerOf(this.peer.client));
    const sink = this.#sink(subId);
    for (const event of events) sink.event(event);
    this.send({ type: 'report', subId, ...report });
  }

  #filtersOf({ subId, filters }: Subscribe): Filter[] {
    // A refused subscription must not leave an earlier one running under its id.
    this.peer.unsubscribe(subId);
    return parseFilters(filters, 'subscription', this.relay.limits);
  }

  #sink(subId: string): Sink {
    return {
      event: (event, attempt) =>
        this.send({ type: 'event', subId, event, cursor: this.relay.cursorOf(event), attempt }),
      caughtUp: (cursor) => this.send({ type: 'eose', subId, cursor }),
      failed: (error) => this.send(errorMessage(error, { subId })),
    };
  }
}
