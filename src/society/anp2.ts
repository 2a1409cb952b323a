import type { Filter } from '../event/filter/filter.js';
import type { EventRecord } from '../event/record.js';
import type { Tag } from '../event/rules.js';
import { type Signer, signEvent } from '../event/sign.js';
import { nsToSeconds, secondsToNs } from '../event/time.js';
import { innerPeer } from '../relay/inner-peer.js';
import { IMPORT_DOOR } from '../relay/policy.js';
import type { Relay } from '../relay/relay.js';
import { logPages } from '../relay/store.js';
import { oneAtATime } from '../relay/turn.js';
import { contentRefusal } from './content.js';
import { societyRefusal } from './government/admission.js';
import { Society } from './government/society.js';
import { admits, isOnBranch, obstacleTo, PUBLIC } from './government/visibility.js';
import { HiddenWatch } from './hidden-watch.js';
import { KIND } from './kinds.js';
import { type Charter, Ledger } from './ledger/ledger.js';
import { Embeddings, type EmbeddingsEndpoint } from './neighbors/embeddings.js';
import { Neighbors } from './neighbors/neighbors.js';
import { TfIdf } from './neighbors/tf-idf.js';
import { Pushes } from './pushes.js';
import { DOOR, Reader } from './reader.js';
import { StateHashes } from './state-hashes.js';

export interface Anp2Options extends Omit<Charter, 'now'> {
  readonly embeddings: EmbeddingsEndpoint | undefined;
  /** The relay's own agent. */
  readonly signer: Signer;
  readonly publicUrl: readonly string[];
}

const TICK_MS = 60_000;

/** Everything that is derived from ANP2's log, kept up as that grows. */
export class Anp2 {
  readonly society: Society;
  readonly watch: HiddenWatch;
  readonly neighbors: Neighbors;
  readonly stateHashes: StateHashes;
  readonly pushes: Pushes;
  /** Asks other relays for what a query may be missing. */
  lookUp: ((filter: Filter) => Promise<void> | undefined) | undefined;
  readonly #stop = new AbortController();
  readonly #timer: NodeJS.Timeout;

  private constructor(
    readonly relay: Relay,
    readonly options: Anp2Options,
  ) {
    const { report } = relay;
    const society = new Society({ ...options, now: () => Math.floor(relay.now() / 1000) }, report);
    const publicReader = (): Reader => new Reader(society, innerPeer(relay, DOOR), PUBLIC);
    this.society = society;
    this.stateHashes = new StateHashes(relay, society);
    this.watch = new HiddenWatch(publicReader(), report);
    this.neighbors = new Neighbors(
      publicReader(),
      options.embeddings ? new Embeddings(options.embeddings, this.#stop.signal, report) : new TfIdf(),
    );
    this.pushes = new Pushes(this);
    this.watch.listeners.add((id, author, hidden) => {
      this.neighbors.outdate([author]);
      this.pushes.turned(id, author, hidden);
    });
    let rollbacks = '';
    society.listeners.add(() => {
      this.watch.outdate();
      const latest = [...society.rulings.branches.rollbacks.keys()].join();
      if (latest !== rollbacks) this.neighbors.outdate(society.ledger.agents.keys());
      rollbacks = latest;
    });
    this.#timer = setInterval(() => society.tick().then(() => this.watch.outdate(), report), TICK_MS).unref();
  }

  /** Must be called before any client can publish. */
  static async start(relay: Relay, options: Anp2Options): Promise<Anp2> {
    const anp2 = new Anp2(relay, options);
    const { society } = anp2;
    relay.onStored((event) => {
      if (event.protocol === 'anp2') anp2.#add(event);
    });
    const inTurn = oneAtATime();
    relay.onRemoved(
      ({ protocol }) => protocol === 'anp2',
      () => inTurn(() => anp2.#rebuild()),
    );
    relay.addPolicy({
      review: (event, { door }) =>
        event.protocol === 'anp2'
          ? (contentRefusal(event) ?? (door === IMPORT_DOOR ? undefined : societyRefusal(society, event)))
          : undefined,
      // This door's own `Reader` knows who is asking, and for what.
      mayRead: (event, { door }) =>
        event.protocol !== 'anp2' || door === DOOR || obstacleTo(society, event, PUBLIC) === undefined,
    });
    await anp2.#rebuild();
    await anp2.watch.review();
    return anp2;
  }

  get shyAgents(): ReadonlySet<string> {
    return this.society.ledger.versions.shy;
  }

  /** Whether the post with this id and time is hidden, rolled back or private, for those who hold a copy of it. */
  withholds(id: string, createdAt: bigint, author: string | undefined): boolean {
    const { society } = this;
    return (
      society.isHidden(id, this.watch.authorOf(id)) ||
      !isOnBranch(society, { at: nsToSeconds(createdAt), kind: KIND.post, branches: [] }, PUBLIC) ||
      (author !== undefined && !admits(society, author, undefined))
    );
  }

  /** By a sovereign act. */
  isRevoked(url: string): boolean {
    return this.society.decrees.revokes(url);
  }

  /** An event of the relay's own, dated now. */
  sign(kind: number, tags: readonly Tag[], content: object): EventRecord {
    return signEvent(this.options.signer, {
      kind,
      tags,
      content: JSON.stringify(content),
      createdAt: secondsToNs(this.society.charter.now()),
    });
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#stop.abort();
    await Promise.all([this.society.stop(), this.watch.stop(), this.neighbors.stop()]);
  }

  #add(event: EventRecord): void {
    this.society.add(event);
    this.stateHashes.outdate(nsToSeconds(event.createdAt));
    this.watch.added(event);
    this.neighbors.added(event);
    this.pushes.added(event);
  }

  /** The old ledger goes on serving, and is replaced in the turn in which the log's end is reached. */
  async #rebuild(): Promise<void> {
    const { relay, society } = this;
    const [fresh, upTo, later] = [new Ledger(society.charter), relay.head, [] as EventRecord[]];
    const everything = { protocols: ['anp2'] as const, limit: 0 };
    const stopListening = relay.onStored((event) => event.protocol === 'anp2' && later.push(event));
    try {
      // The index tells at once if there is nothing, which spares a relay without ANP2 traffic a read of its whole log.
      const { events } = await relay.store.query({ filter: everything, limit: 1, upTo, now: 0 });
      const request = { filters: [everything], after: events.length > 0 ? 0 : upTo, upTo, now: 0 };
      for await (const page of logPages(relay.store, request)) for (const event of page.events) fresh.add(event);
    } finally {
      stopListening();
    }
    for (const event of later) fresh.add(event);
    this.stateHashes.outdate(0);
    this.neighbors.outdate(society.ledger.agents.keys());
    await society.adopt(fresh);
  }
}
