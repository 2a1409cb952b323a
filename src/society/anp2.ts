import { join } from 'node:path';
import { isOwnRecord } from '../event/aether/own-records.js';
import { authorsOf, type Filter } from '../event/filter/filter.js';
import type { EventRecord } from '../event/record.js';
import type { Tag } from '../event/rules.js';
import { type Signer, signEvent } from '../event/sign.js';
import { secondsToNs } from '../event/time.js';
import { backstageOf } from '../relay/backstage.js';
import { OWN_KINDS } from '../relay/own-records.js';
import { type Peer, SELF_PACED } from '../relay/peer.js';
import type { Policy } from '../relay/policy.js';
import type { Relay } from '../relay/relay.js';
import { Census } from './census/census.js';
import { idsIn } from './content.js';
import type { CreditTerms } from './credit.js';
import type { Government, Society } from './government/society.js';
import { DOOR, type Lens, PUBLIC } from './government/visibility.js';
import { HiddenWatch } from './hidden-watch.js';
import { KIND } from './kinds.js';
import { Bookkeeper } from './ledger/bookkeeper.js';
import type { Charter } from './ledger/ledger.js';
import type { Version } from './ledger/versions.js';
import type { EmbeddingsEndpoint } from './neighbors/embeddings.js';
import { Neighbors } from './neighbors/neighbors.js';
import type { Space } from './neighbors/space.js';
import { TfIdf } from './neighbors/tf-idf.js';
import { ALL_OF_ANP2 } from './place.js';
import { anp2Policy } from './policy.js';
import { Pushes } from './pushes.js';
import { Reader } from './reader.js';

export interface Anp2Options extends Omit<Charter, 'now'>, CreditTerms {
  /** Where the views are kept. Without one, they last as long as the relay runs. */
  readonly folder: string | undefined;
  /** Told if the start has to wait while this much of the log is read. */
  readonly onLongRead: (events: number) => void;
  readonly embeddings: EmbeddingsEndpoint | undefined;
  /** The relay's own agent. */
  readonly signer: Signer;
  readonly publicUrl: readonly string[];
}

const TICK_MS = 60_000;

type OpenSpace = (signal: AbortSignal, report: (error: unknown) => void) => Space;

async function loadSpace(endpoint: EmbeddingsEndpoint | undefined): Promise<OpenSpace> {
  if (!endpoint) return () => new TfIdf();
  const { Embeddings } = await import('./neighbors/embeddings.js');
  return (signal, report) => new Embeddings(endpoint, signal, report);
}

/** Everything that is derived from ANP2's log, kept up as that grows. A gateway gets its facts through a `Reader`. */
export class Anp2 {
  readonly society: Government;
  readonly watch: HiddenWatch;
  readonly census: Census;
  readonly neighbors: Neighbors;
  readonly pushes: Pushes;
  /** Asks other relays for what a query may be missing. */
  lookUp: ((filter: Filter) => Promise<void> | undefined) | undefined;
  readonly #society: Society;
  readonly #policy: Policy;
  readonly #stop = new AbortController();
  readonly #timer: NodeJS.Timeout;

  private constructor(
    readonly relay: Relay,
    readonly options: Anp2Options,
    private readonly bookkeeper: Bookkeeper,
    openSpace: OpenSpace,
  ) {
    const [{ report }, { society }, { store, gate, onStored }] = [relay, bookkeeper, backstageOf(relay)];
    this.society = this.#society = society;
    this.#policy = anp2Policy(society);
    relay.addPolicy(this.#policy);
    this.watch = new HiddenWatch(society, store, report);
    this.census = new Census(relay, bookkeeper, this.watch, {
      path: options.folder && join(options.folder, 'census.sqlite'),
      terms: { treasury: options.treasury, taskFee: options.taskFee },
    });
    let listChanges = 0;
    this.neighbors = new Neighbors(
      this.readerOf(
        relay.connect({ door: DOOR, address: undefined, everyone: { differs: false } }, SELF_PACED),
        PUBLIC,
      ),
      openSpace(this.#stop.signal, report),
      () =>
        [
          gate.readRef,
          listChanges,
          backstageOf(relay).removals.count,
          ...society.rulings.branches.rollbacks.keys(),
        ].join(),
    );
    this.pushes = new Pushes(society, this);
    this.watch.listeners.add((id, author, hidden) => {
      this.neighbors.outdate([author]);
      this.pushes.turned(id, author, hidden);
    });
    society.listeners.add(() => this.watch.outdate());
    onStored((event) => {
      if (event.kind === OWN_KINDS.listEntry && isOwnRecord(event)) listChanges++;
      if (event.protocol === 'anp2') for (const part of [this.watch, this.neighbors, this.pushes]) part.added(event);
    });
    this.#timer = setInterval(
      () =>
        society
          .tick()
          .then(() => this.watch.settled())
          .catch(report),
      TICK_MS,
    ).unref();
  }

  /** Must be called before any client can publish, and followed by `census.start` once the gate has all its policies. */
  static async start(relay: Relay, options: Anp2Options): Promise<Anp2> {
    const charter = { ...options, now: () => Math.floor(relay.now() / 1000) };
    const path = options.folder && join(options.folder, 'ledger.sqlite');
    const openSpace = await loadSpace(options.embeddings);
    return new Anp2(relay, options, await Bookkeeper.start(relay, charter, path, options.onLongRead), openSpace);
  }

  readerOf(peer: Peer, lens: Lens): Reader {
    const { gate } = backstageOf(this.relay);
    const isGuarded = (): boolean => gate.guardedKinds(this.#policy).anp2 === 'all';
    return new Reader({ society: this.#society, census: this.census, isGuarded }, peer, lens);
  }

  /** By a sovereign act. */
  isRevoked(url: string): boolean {
    return this.society.decrees.revokes(url);
  }

  /** Whether this stored event may have ended its author's `invite_only`, so that what was passed over can be sent. */
  uncoversAuthor(event: EventRecord): boolean {
    const { protocol, kind, pubkey, id } = event;
    const { versions, revocations } = this.#society.ledger;
    if (protocol !== 'anp2' || (kind !== KIND.profile && kind !== KIND.revoke) || !versions.isShy(pubkey)) return false;
    const revoked = new Set(idsIn(event, 'e'));
    const wasInForce = (version: Version): boolean => {
      const isPrivate = version.discoverability === 'invite_only';
      if (kind === KIND.revoke) return isPrivate && revoked.has(version.id);
      // Revoking a public profile brings back the privacy of the one before.
      return (
        version.id !== id && secondsToNs(version.at) <= event.createdAt && (isPrivate || revocations.stands(version))
      );
    };
    const [before] = versions.of(pubkey, KIND.profile, 1, wasInForce);
    return before?.discoverability === 'invite_only' && versions.discoverabilityOf(pubkey) !== 'invite_only';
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

  /** §11.3.5: publishes this relay's kind 10, unless its latest says the same. */
  async announce(url: string): Promise<void> {
    const { relay, society } = this;
    const served = [society.charter.preferredBranch, 'main', ...society.rulings.branches.rollbacks.keys()];
    const event = this.sign(KIND.relay, [], {
      url,
      preferred_branch: served[0],
      served_branches: [...new Set(served)],
    });
    const filter = { ...ALL_OF_ANP2, ...authorsOf([event.pubkey]), kinds: new Set([KIND.relay]) };
    const { events } = await backstageOf(relay).store.query({ filter, limit: 1, upTo: relay.head, now: 0 });
    if (events[0]?.text !== event.text) await relay.commit([event]);
  }

  /** Resolves once the views' files hold nothing of the events that have been removed. */
  async scrub(): Promise<void> {
    await this.bookkeeper.scrub();
    await this.census.scrub();
  }

  /** Ends the work in the background, which must be done before the relay closes. */
  async stop(): Promise<void> {
    clearInterval(this.#timer);
    this.#stop.abort();
    await Promise.all([this.watch.stop(), this.neighbors.stop(), this.census.close()]);
  }

  /** Must be done after the relay closes, whose last events it has to take in. */
  close(): Promise<void> {
    return this.bookkeeper.close();
  }
}
