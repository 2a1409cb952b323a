import { shareClass } from '../../event/across-copies.js';
import { EventRecord, newestFirst } from '../../event/record.js';
import { warnOnce } from '../../files/warn-once.js';
import { HandshakeError } from '../../wire/client-link.js';
import { type LooseDraft, readDraft } from '../draft.js';
import { ConnectionError, TimeoutError } from '../errors.js';
import { checkedFilters, type EventFilter, type Filters, readFilters } from '../filters.js';
import { joiningOf } from '../group-options.js';
import { isSigned, type SignedEvent, signedEvent } from '../input/events.js';
import { isRecord, wrong } from '../input/values.js';
import type { Key } from '../key.js';
import { type Deadline, type Patience, patiently, whenImpatient } from '../patience.js';
import { type QueryResult, resultOf, withLimits } from '../query-result.js';
import { DEFAULT_BACKOFF } from './backoff.js';
import { Chores } from './chores.js';
import { Member, type RelayStatus } from './member.js';
import { MergedSubscription, type PoolSubscription, type Reading } from './merged.js';
import {
  type PoolOptions,
  type PoolSubscribeOptions,
  type PublishOptions,
  type RelayAddress,
  readAddresses,
  readDeadline,
  readDrainOptions,
  readPoolOptions,
  readPublishOptions,
  readQueryOptions,
  readSubscribeOptions,
} from './options.js';
import { Outbox } from './outbox.js';
import { publishTo, type Receipt, WorkWanted } from './publication.js';

const DEFAULT_TIMEOUT_MS = 30_000;
/** About half a minute's work. */
const DEFAULT_MAX_POW = 24;

/** For a call whose first argument is a pool. */
export function checkedPool(pool: Pool): Pool {
  if (typeof pool?.deadline !== 'function') throw wrong('the first argument', 'a Pool, from new Pool(urls)', pool);
  return pool;
}

/** Several relays used as one. It connects in the background, and again after every loss, until it is closed. */
export class Pool {
  readonly key: Key | undefined;
  readonly quorum: number;
  /** @internal */
  readonly members: readonly Member[];
  /** @internal How to drain each server, consumer and presence. */
  readonly services = new Set<() => Promise<void>>();
  /** @internal The publishes, queries, requests and handlers that a drain waits for. */
  readonly chores = new Chores();
  readonly #subscriptions = new Set<MergedSubscription>();
  readonly #outboxes: Outbox[];
  readonly #closing = new AbortController();
  /** How to end each publication and subscription that is under way. */
  readonly #underWay = new Set<(reason: Error) => void>();

  readonly #options: PoolOptions;

  constructor(relays: RelayAddress | URL | readonly (RelayAddress | URL)[], given?: PoolOptions) {
    const options = readPoolOptions(given);
    const backoff = { ...DEFAULT_BACKOFF, ...options.backoff };
    const addresses = readAddresses(relays, options);
    this.#options = options;
    this.key = options.key;
    this.members = addresses.map(({ url, ...rest }) => new Member(url, rest, backoff, this.#closing.signal));
    this.#outboxes = this.members.map((member) => new Outbox(member));
    this.quorum = this.#checkedQuorum(options.quorum ?? Math.ceil(addresses.length / 2));
    for (const member of this.members) {
      member.listeners.add(() => {
        const { status } = member;
        // The others would carry on, and nobody would know.
        if (status.error instanceof HandshakeError && addresses.length > 1 && !options.onStatus)
          warnOnce(`${member.url} is not used: ${status.error.message}`, `${member.url} is not used`);
        if (!this.#closing.signal.aborted) queueMicrotask(() => options.onStatus?.(status));
      });
      void member.keepConnected();
    }
  }

  get relays(): RelayStatus[] {
    return this.members.map(({ status }) => status);
  }

  /** @internal Aborts when the pool is closed. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  /** @internal Whether it would do this much proof of work. */
  affords(bits: number): boolean {
    return bits <= (this.#options.maxPow ?? DEFAULT_MAX_POW);
  }

  /** Resolves once a quorum has accepted. A draft is signed by the pool's key, with any proof of work that is asked for. */
  async publish(eventOrDraft: SignedEvent | LooseDraft, given?: PublishOptions): Promise<Receipt> {
    const options = readPublishOptions(given);
    const deadline = this.#deadline(options);
    const signed = this.#signedIn(eventOrDraft);
    this.chores.begin();
    try {
      return await (signed
        ? this.#send(signed, options, deadline)
        : this.#signAndSend(eventOrDraft, options, deadline));
    } finally {
      this.chores.end();
    }
  }

  /** Resolves once a quorum of relays has the subscription, or all that can be reached. The signal also ends it later. */
  async subscribe(filters: Filters, given?: PoolSubscribeOptions): Promise<PoolSubscription> {
    const options = readSubscribeOptions(given);
    const { after, everything, isLiveOnly } = options;
    const joining = joiningOf(options, this.key);
    if (joining && (after !== undefined || everything))
      throw new TypeError('a group shares out live events; for stored ones, consume takes after');
    const reading: Reading = {
      filters: this.#readFilters(filters),
      scope: everything ? 'everything' : joining || isLiveOnly ? 'live' : 'usual',
      joining,
      quorum: this.quorum,
      after,
    };
    return this.#subscribe(reading, this.#deadline(options));
  }

  /** The stored matches of every relay that can be reached, newest first, and of each address only its newest. */
  async query(given: Filters, options?: Patience): Promise<QueryResult> {
    this.chores.begin();
    return this.#query(given, options).finally(this.chores.end);
  }

  /** Starts the clock, with the pool's timeout by default. Calls that are given the result share that one timeout. */
  deadline(patience?: Deadline): Deadline {
    return this.#deadline(readDeadline(patience));
  }

  /**
   * Takes on no more work, waits for the handlers, requests and publishes under way, and closes. Subscriptions still give
   * what had reached them. If that takes longer than the timeout, it closes all the same, and rejects.
   */
  async drain(options?: Patience): Promise<void> {
    const deadline = this.#deadline(readDrainOptions(options));
    const finish = async (): Promise<void> => {
      await Promise.all([...this.services].map((drain) => drain()));
      await this.chores.finished();
      await Promise.all([...this.#subscriptions].map((subscription) => subscription.drain()));
      await this.chores.finished();
    };
    if (!this.closing.aborted) await patiently(finish(), deadline).finally(() => this.close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.drain();
  }

  /** Ends the subscriptions, and fails the publishes that are not yet answered. */
  close(): void {
    const reason = new ConnectionError('the pool was closed');
    for (const end of [...this.#underWay]) end(reason);
    this.#closing.abort(reason);
  }

  async #signAndSend(given: unknown, options: PublishOptions, deadline: Deadline): Promise<Receipt> {
    const { key } = this;
    if (!key) throw new TypeError('only a pool with a key can publish a draft');
    const item = readDraft(given, key.protocol);
    const affordable = (bits: number): boolean => this.affords(bits);
    const advertised = this.members.map(({ connection }) => connection?.powFor(item.kind) ?? 0);
    for (let bits = Math.max(0, ...advertised.filter(affordable)), draft = item; ; ) {
      const event = bits === 0 ? key.sign(draft) : await key.mine(draft, bits, this.#untilClosed(deadline));
      options.onSigned?.(event);
      try {
        return await this.#send(event, options, deadline, (asked) => asked > bits && affordable(asked));
      } catch (error) {
        if (!(error instanceof WorkWanted)) throw error;
        [bits, draft] = [error.bits, { ...draft, createdAt: event.createdAt }];
      }
    }
  }

  async #query(given: Filters, options: Patience | undefined): Promise<QueryResult> {
    const filters = this.#readFilters(given);
    const found = new Map<string, EventRecord>();
    const deadline = this.#deadline(readQueryOptions(options));
    const subscription = await this.#subscribe(
      { filters: withLimits(filters), scope: 'query', quorum: this.quorum },
      deadline,
    );
    const reading = (async (): Promise<void> => {
      for await (const event of subscription) {
        const rival = found.get(event.address ?? event.id);
        if (event.policy !== 'ephemeral' && !(rival && newestFirst(rival, event) < 0))
          found.set(event.address ?? event.id, event);
      }
    })();
    // Its failure is that of `caughtUp` too.
    reading.catch(() => {});
    await this.explained(patiently(subscription.caughtUp, deadline)).finally(() => subscription.close());
    return resultOf([...found.values()], filters);
  }

  #deadline(patience: Deadline): Deadline {
    const {
      signal,
      timeoutMs = this.#options.timeoutMs ?? DEFAULT_TIMEOUT_MS,
      startedAt = performance.now(),
    } = patience;
    return { signal, timeoutMs, startedAt };
  }

  /** Undefined for a draft, which the JSON of an event of the pool's own is once its fields have been changed. */
  #signedIn(item: unknown): EventRecord | undefined {
    if (item instanceof EventRecord) return item;
    if (!isSigned(item)) return undefined;
    const event = signedEvent(item);
    return event.pubkey === this.key?.pubkey && isRecord(item) && !event.hasValidId() ? undefined : event;
  }

  #readFilters(given: Filters): EventFilter[] {
    const [filters, own = 'aether'] = [readFilters(given), this.key?.protocol];
    if (own !== 'aether' && filters.some(({ protocols }) => !protocols))
      warnOnce(`this pool signs in ${own}, but a filter finds only Aether events unless it has protocols: ['${own}']`);
    return filters;
  }

  #send(
    event: EventRecord,
    { quorum = this.quorum, urgent = false }: PublishOptions,
    { signal, timeoutMs, startedAt }: Deadline,
    wouldMine?: (bits: number) => boolean,
  ): Promise<Receipt> {
    this.#checkOpen();
    const options = { signal, timeoutMs, startedAt, quorum: this.#checkedQuorum(quorum), urgent, wouldMine };
    return publishTo(this.#outboxes, event, options, this.#underWay);
  }

  async #subscribe(reading: Reading, deadline: Deadline): Promise<PoolSubscription> {
    const { signal } = deadline;
    checkedFilters(reading.filters);
    this.#checkOpen();
    signal?.throwIfAborted();
    const end = (): void => subscription.close(signal?.aborted ? signal.reason : undefined);
    const stopListening = whenImpatient({ signal }, end);
    const subscription = new MergedSubscription(this.members, reading, () => {
      this.#underWay.delete(end);
      this.#subscriptions.delete(subscription);
      stopListening();
    });
    this.#underWay.add(end);
    this.#subscriptions.add(subscription);
    await this.explained(patiently(subscription.confirmed, deadline, end));
    return subscription;
  }

  /** @internal Adds to a timeout why the relays were not there. */
  async explained(work: Promise<void>): Promise<void> {
    await work.catch((error: Error) => {
      const causes = this.members.flatMap((member) => member.absence?.message ?? []);
      if (error instanceof TimeoutError && causes.length > 0) error.message += `: ${causes.join('; ')}`;
      throw error;
    });
  }

  #untilClosed(deadline: Deadline): Deadline {
    const closing = this.#closing.signal;
    return { ...deadline, signal: deadline.signal ? AbortSignal.any([deadline.signal, closing]) : closing };
  }

  #checkOpen(): void {
    this.#closing.signal.throwIfAborted();
  }

  #checkedQuorum(quorum: number): number {
    if (Number.isInteger(quorum) && quorum >= 1 && quorum <= this.members.length) return quorum;
    throw new RangeError(`quorum must be from 1 to ${this.members.length}, the number of relays`);
  }
}
shareClass(Pool, 'Pool');
