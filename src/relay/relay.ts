import { availableParallelism } from 'node:os';
import { isOwnRecord } from '../event/aether/own-records.js';
import { messageOf, RelayError } from '../event/errors.js';
import type { EventRecord } from '../event/record.js';
import type { PublishStatus } from '../event/status.js';
import { AddressTally } from '../transport/address.js';
import { Allowance } from './allowance.js';
import { setBackstage } from './backstage.js';
import { Core, type CoreOptions, shuttingDown } from './core.js';
import { Groups } from './groups/groups.js';
import { DEFAULT_LIMITS, type Limits } from './limits.js';
import { OWN_KINDS, ownRecordsOf } from './own-records.js';
import { type Outlet, Peer, SELF_PACED } from './peer.js';
import { type Client, NOSTR_PRIVATE_KINDS, type Policy } from './policy.js';
import type { OtherNodes } from './publishing/committer.js';
import { type Difficulty, NO_POW, type PowOptions } from './publishing/difficulty.js';
import { Cursors } from './reading/cursor.js';
import { Roster } from './roster.js';
import type { Gauges, Stats } from './stats.js';
import type { Removal, Store, WordIndexState } from './store.js';
import { StoreProbe } from './upkeep/health.js';
import { Removals } from './upkeep/removals.js';
import { Warden } from './upkeep/warden.js';

export interface RelayOptions extends Partial<Omit<CoreOptions, 'limits' | 'cursors' | 'pow'>> {
  readonly store: Store;
  readonly limits?: Partial<Limits>;
  readonly pow?: Partial<PowOptions>;
}

export type ConnectedClient = Pick<Peer, 'client' | 'connectedAt' | 'subscriptionCount' | 'backlogBytes'>;

/** More would only wait for the event loop, which feeds them. */
const MAX_VERIFY_WORKERS = 8;

/** The relay without its sockets: doors connect clients to it. It hands out events only through a peer, and so through the gate. */
export class Relay {
  readonly limits: Limits;
  readonly allowance: Allowance;
  readonly difficulty: Difficulty;
  readonly stats: Stats;
  /** Whether other nodes write to its store too. */
  readonly isShared: boolean;
  readonly cursors: Cursors;
  readonly now: () => number;
  readonly report: (error: unknown) => void;
  readonly #core: Core;
  readonly #peers = new Roster<Peer>();
  readonly #peersByAddress = new AddressTally();
  readonly #warden: Warden;
  readonly #groups: Groups;
  readonly #probe: StoreProbe;

  private constructor(
    core: Core,
    private readonly removals: Removals,
    readonly privateKinds: ReadonlySet<number>,
  ) {
    this.#core = core;
    // First, since the other listeners may ask for the event's cursor.
    this.#listen((event) => core.cursors.saw(event));
    this.allowance = new Allowance(core.limits.maxRelayBufferBytes);
    this.#warden = new Warden(this.#peers, core.limits, this.allowance);
    this.#groups = new Groups(core);
    this.#probe = new StoreProbe(core.store);
    core.onHalt = (cause) => {
      for (const peer of this.#peers) peer.evict(cause);
    };
    this.limits = core.limits;
    this.difficulty = core.difficulty;
    this.stats = core.stats;
    this.isShared = core.store.shared !== undefined;
    setBackstage(this, {
      store: core.store,
      gate: core.gate,
      groups: this.#groups,
      removals,
      onStored: (listener) => this.#listen(listener),
      halt: (what, cause) =>
        core.halt(new RelayError('internal', `${what}, and this relay must be restarted: ${messageOf(cause)}`)),
    });
    this.cursors = core.cursors;
    this.now = core.now;
    this.report = core.report;
  }

  /** The store stays the caller's to close, after the relay. */
  static async start(options: RelayOptions): Promise<Relay> {
    const { privateKinds = NOSTR_PRIVATE_KINDS } = options;
    const core = new Core({
      privateKinds,
      store: options.store,
      cursors: await Cursors.of(options.store),
      limits: { ...DEFAULT_LIMITS, ...options.limits },
      pow: { ...NO_POW, ...options.pow },
      verifyWorkers: options.verifyWorkers ?? Math.min(availableParallelism(), MAX_VERIFY_WORKERS),
      now: options.now ?? Date.now,
      report: options.report ?? console.error,
    });
    return new Relay(core, await Removals.of(options.store, () => core.committer.beginLife()), privateKinds);
  }

  /** The number of the last stored event that listeners and subscribers have been told of. */
  get head(): number {
    return this.#core.head;
  }

  /** Set once the relay has found that it cannot keep its promises, and has closed every connection. */
  get halted(): RelayError | undefined {
    return this.#core.halted;
  }

  get isStopping(): boolean {
    return this.#core.stopping;
  }

  /** Resolves with why the relay cannot serve, if it cannot. */
  async fault(): Promise<string | undefined> {
    return this.halted?.message ?? this.#probe.fault();
  }

  /** Throws a RelayError past a cap on connections. */
  connect(who: Omit<Client, 'pubkeys'>, outlet: Outlet): Peer {
    const { maxConnections, maxConnectionsPerAddress } = this.limits;
    if (this.#core.stopping) throw shuttingDown();
    if (this.halted) throw this.halted;
    const { door, address, peer: peerUrl, destination, isReplica, everyone } = who;
    const client = { door, address, peer: peerUrl, destination, isReplica, everyone, pubkeys: new Set<string>() };
    if (!this.#admits(client)) throw unwelcome();
    const fromAddress = this.#peersByAddress.of(address ?? '');
    const relayIsFull = this.#peers.size >= maxConnections;
    if (
      address !== undefined &&
      (relayIsFull || (maxConnectionsPerAddress > 0 && fromAddress >= maxConnectionsPerAddress))
    ) {
      const message = relayIsFull
        ? `the relay has its ${maxConnections} connections`
        : `this address has its ${maxConnectionsPerAddress} connections`;
      this.stats.closed(client, 'too_many_connections', message);
      throw new RelayError('rate_limited', message, { retryAfterMs: 1000 });
    }
    const onClose = (): void => {
      leave();
      this.#peersByAddress.add(address ?? '', -1);
    };
    const peer: Peer = new Peer(
      this.#core,
      this.#groups,
      this.allowance,
      client,
      outlet,
      (bytes) => this.#warden.queued(bytes),
      onClose,
    );
    const leave = this.#peers.add(peer);
    this.#peersByAddress.add(address ?? '', 1);
    return peer;
  }

  async wordIndexState(): Promise<WordIndexState | undefined> {
    return this.#core.store.wordIndexState?.();
  }

  /** The connected clients, without the relay's own parts. */
  clients(): ConnectedClient[] {
    return [...this.#peers].filter(({ client }) => client.address !== undefined);
  }

  gauges(): Gauges {
    const { verifier, committer, openSteps } = this.#core;
    const connections = new Map<string, number>();
    let [subscriptions, backlogBytes, wills] = [0, 0, 0];
    for (const peer of this.#peers) {
      const { door, address } = peer.client;
      if (address !== undefined) connections.set(door, (connections.get(door) ?? 0) + 1);
      subscriptions += peer.subscriptionCount;
      backlogBytes += peer.backlogBytes;
      if (peer.will.bytes > 0) wills++;
    }
    const queues = { verify: verifier.waiting, commit: committer.waiting, unanswered: openSteps };
    return { connections, subscriptions, queues, backlogBytes, wills, groups: this.#groups.gauges() };
  }

  /** Adds a check that holds at every door. */
  addPolicy(policy: Policy): void {
    this.#core.gate.policies.push(policy);
  }

  /** On a shared store, resolves once this relay has heard of all that any had stored before the call. */
  sync(): Promise<void> | undefined {
    return this.halted ? undefined : this.#core.follower.sync();
  }

  /** `others` are told of each event that this relay accepts. */
  share(others: OtherNodes): void {
    this.#core.others = others;
  }

  /** Takes another node's word for events: one commit's, or ephemeral ones, which come with its groups' `place`. */
  absorb(events: readonly EventRecord[], place?: number): void {
    this.#core.absorb(events, place);
  }

  /** Closes the connections that a policy would no longer admit. */
  evictUnwelcome(): void {
    for (const peer of this.#peers) if (!this.#admits(peer.client)) peer.evict(unwelcome());
  }

  /** Ends the subscriptions of the clients that may no longer read, and tells them why. */
  dismissReaders(): void {
    for (const peer of this.#peers) peer.dismissIfRefused();
  }

  /** Why such a client may read nothing, if that is so. */
  readerRefusal(client: Client): RelayError | undefined {
    return this.#core.gate.readerRefusal(client);
  }

  /** Publishes through the whole pipeline, for a part of the relay itself. */
  async publish(event: EventRecord, { door, pubkeys }: Omit<Client, 'address'>): Promise<PublishStatus> {
    const peer = this.connect({ door, address: undefined }, SELF_PACED);
    for (const pubkey of pubkeys) peer.client.pubkeys.add(pubkey);
    return peer.published(event).finally(() => peer.close());
  }

  /** Stores records of the relay's own making, which need no check. */
  async commit(events: readonly EventRecord[]): Promise<void> {
    if (this.#core.stopping) throw shuttingDown();
    if (this.halted) throw this.halted;
    if ((await this.#core.commit(events)).includes(undefined))
      throw new RelayError('internal', 'the change could not be stored');
  }

  /** The record by which the nodes of a shared store know of an HTTP subscription. */
  async subscriptionRecord(id: string): Promise<EventRecord | undefined> {
    const request = { filter: ownRecordsOf(OWN_KINDS.subscription, id), limit: 1, upTo: this.head, now: this.now() };
    return (await this.#core.store.query(request)).events[0];
  }

  onSubscriptionRecord(listener: (record: EventRecord) => void): void {
    this.#listen((event) => event.kind === OWN_KINDS.subscription && isOwnRecord(event) && listener(event));
  }

  /** Takes stored events out, and first their copies, so that a crash leaves no copy without its source. */
  async remove(events: readonly EventRecord[], removal: Removal): Promise<void> {
    for await (const copies of this.#core.gate.lineage.copiesOf(events)) await this.removals.remove(copies, removal);
    await this.removals.remove(events, removal);
  }

  /** What to tell a client of an error. A fault of the relay's own is reported, and its text kept back. */
  refusalFor(error: unknown): RelayError {
    return this.#core.refusalFor(error);
  }

  /** Undefined for an event that is not stored. */
  cursorOf({ seq }: EventRecord): string | undefined {
    return seq === 0 ? undefined : this.cursors.format(seq);
  }

  /** Answers everything that was accepted, then tells each client and closes it. */
  async close(): Promise<void> {
    await this.#core.finish();
    // While there are still subscribers to hear them.
    for (const peer of this.#peers) peer.will.execute();
    await this.#core.finish();
    this.#warden.stop();
    for (const peer of this.#peers) peer.evict(shuttingDown());
    await this.#groups.close();
    await this.#core.verifier.close();
  }

  #listen(listener: (event: EventRecord) => void): () => void {
    this.#core.storedListeners.add(listener);
    return () => this.#core.storedListeners.delete(listener);
  }

  #admits(client: Client): boolean {
    return this.#core.gate.policies.every((policy) => policy.admits?.(client) ?? true);
  }
}

function unwelcome(): RelayError {
  return new RelayError('blocked', 'this address is blocked');
}
