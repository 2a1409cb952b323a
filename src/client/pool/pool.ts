import { matches } from '../../event/filter/filter.js';
import { EventRecord, newestFirst } from '../../event/record.js';
import { type ConnectOptions, checkedFilters, type EventFilter } from '../connection.js';
import type { Draft } from '../draft.js';
import { ConnectionError, TimeoutError } from '../errors.js';
import { START_CURSOR } from '../history.js';
import type { Key } from '../key.js';
import { type Deadline, type Patience, patiently, whenImpatient } from '../patience.js';
import { type BackoffOptions, DEFAULT_BACKOFF } from './backoff.js';
import { Member, type RelayStatus } from './member.js';
import { MergedSubscription, type PoolSubscription, type Reading } from './merged.js';
import { Outbox } from './outbox.js';
import { publishTo, type Receipt, WorkWanted } from './publication.js';

export type RelayAddress = string | ({ readonly url: string } & Omit<ConnectOptions, 'signal'>);

export interface PoolOptions {
  /** Signs the drafts that are published. */
  readonly key?: Key | undefined;
  /** How many relays must accept an event. By default half of them, rounded up. */
  readonly quorum?: number | undefined;
  /** For every call that names none. */
  readonly timeoutMs?: number | undefined;
  readonly backoff?: Partial<BackoffOptions>;
  /** The most proof of work that a relay can make this pool do. */
  readonly maxPow?: number;
  /** Told whenever a relay is connected, lost, or tried in vain. */
  readonly onStatus?: (status: RelayStatus) => void;
}

export interface PublishOptions extends Patience {
  readonly quorum?: number;
  /** Sends on a stream of its own, so that the event waits for no other. */
  readonly urgent?: boolean;
}

export interface PoolSubscribeOptions extends Patience {
  /** An earlier subscription's `cursors`, or `'0'`. A relay that has no cursor there is read from its start. */
  readonly after?: Readonly<Record<string, string>> | string | undefined;
  /** Begins with every stored match, past any limit of the relay's. */
  readonly everything?: boolean;
}

const DEFAULT_TIMEOUT_MS = 30_000;
/** About half a minute's work. */
const DEFAULT_MAX_POW = 24;
const DEFAULT_LIMIT = 500;

/** Several relays used as one. It connects in the background, and again after every loss, until it is closed. */
export class Pool {
  readonly key: Key | undefined;
  readonly quorum: number;
  readonly #members: Member[];
  readonly #outboxes: Outbox[];
  readonly #closing = new AbortController();
  /** How to end each publication and subscription that is under way. */
  readonly #underWay = new Set<(reason: Error) => void>();

  constructor(
    relays: readonly RelayAddress[],
    private readonly options: PoolOptions = {},
  ) {
    const backoff = { ...DEFAULT_BACKOFF, ...options.backoff };
    const addresses = relays.map((relay) => (typeof relay === 'string' ? { url: relay } : relay));
    if (new Set(addresses.map(({ url }) => url)).size < Math.max(addresses.length, 1)) {
      throw new TypeError('a pool needs at least one relay, and each only once');
    }
    this.key = options.key;
    this.#members = addresses.map(({ url, ...rest }) => new Member(url, rest, backoff, this.#closing.signal));
    this.#outboxes = this.#members.map((member) => new Outbox(member));
    this.quorum = this.#checkedQuorum(options.quorum ?? Math.ceil(addresses.length / 2));
    for (const member of this.#members) {
      member.listeners.add(() => {
        const { status } = member;
        if (!this.#closing.signal.aborted) queueMicrotask(() => options.onStatus?.(status));
      });
      void member.keepConnected();
    }
  }

  get relays(): RelayStatus[] {
    return this.#members.map(({ status }) => status);
  }

  /** Resolves once a quorum has accepted. A draft is signed by the pool's key, with any proof of work that is asked for. */
  async publish(item: EventRecord | Draft, options: PublishOptions = {}): Promise<Receipt> {
    const deadline = this.deadline(options);
    if (item instanceof EventRecord) return this.#send(item, options, deadline);
    const { key } = this;
    if (!key) throw new TypeError('only a pool with a key can publish a draft');
    const affordable = (bits: number): boolean => bits <= (this.options.maxPow ?? DEFAULT_MAX_POW);
    const advertised = this.#members.map(({ connection }) => connection?.powFor(item.kind) ?? 0);
    for (let bits = Math.max(0, ...advertised.filter(affordable)), draft = item; ; ) {
      const event = bits === 0 ? key.sign(draft) : await key.mine(draft, bits, this.#untilClosed(deadline));
      try {
        return await this.#send(event, options, deadline, (asked) => asked > bits && affordable(asked));
      } catch (error) {
        if (!(error instanceof WorkWanted)) throw error;
        [bits, draft] = [error.bits, { ...draft, createdAt: event.createdAt }];
      }
    }
  }

  /** Resolves once a quorum of relays has the subscription, or all that can be reached. The signal also ends it later. */
  async subscribe(
    filters: EventFilter | readonly EventFilter[],
    options: PoolSubscribeOptions = {},
  ): Promise<PoolSubscription> {
    const { after, everything } = options;
    const reading: Reading = {
      filters: [filters].flat(),
      scope: everything ? 'everything' : 'usual',
      quorum: this.quorum,
      after: (url) => (typeof after === 'object' ? (after[url] ?? START_CURSOR) : after),
    };
    return this.#subscribe(reading, this.deadline(options));
  }

  /** The stored matches of every relay that can be reached, newest first, and of each address only its newest. */
  async query(filters: EventFilter | readonly EventFilter[], options: Patience = {}): Promise<EventRecord[]> {
    const list = [filters].flat().map((filter) => ({ ...filter, limit: filter.limit ?? DEFAULT_LIMIT }));
    const found = new Map<string, EventRecord>();
    const deadline = this.deadline(options);
    const subscription = await this.#subscribe(
      { filters: list, scope: 'query', quorum: this.quorum, after: () => undefined },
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
    await this.#explained(patiently(subscription.caughtUp, deadline)).finally(() => subscription.close());
    const events = [...found.values()].sort(newestFirst);
    const wanted = checkedFilters(list).flatMap((filter) =>
      events.filter((event) => matches(filter, event)).slice(0, filter.limit),
    );
    return [...new Set(wanted)].sort(newestFirst);
  }

  /** Starts the clock, with the pool's timeout by default. Calls that are given the result share that one timeout. */
  deadline(patience: Deadline = {}): Deadline {
    const {
      signal,
      timeoutMs = this.options.timeoutMs ?? DEFAULT_TIMEOUT_MS,
      startedAt = performance.now(),
    } = patience;
    return { signal, timeoutMs, startedAt };
  }

  /** Ends the subscriptions, and fails the publishes that are not yet answered. */
  close(): void {
    const reason = new ConnectionError('the pool was closed');
    for (const end of [...this.#underWay]) end(reason);
    this.#closing.abort(reason);
  }

  #send(
    event: EventRecord,
    { quorum = this.quorum, urgent = false }: PublishOptions,
    deadline: Deadline,
    wouldMine?: (bits: number) => boolean,
  ): Promise<Receipt> {
    this.#checkOpen();
    const options = { ...deadline, quorum: this.#checkedQuorum(quorum), urgent, wouldMine };
    return publishTo(this.#outboxes, event, options, this.#underWay);
  }

  async #subscribe(reading: Reading, deadline: Deadline): Promise<PoolSubscription> {
    const { signal } = deadline;
    checkedFilters(reading.filters);
    this.#checkOpen();
    signal?.throwIfAborted();
    const end = (): void => subscription.close(signal?.aborted ? signal.reason : undefined);
    const stopListening = whenImpatient({ signal }, end);
    const subscription = new MergedSubscription(this.#members, reading, () => {
      this.#underWay.delete(end);
      stopListening();
    });
    this.#underWay.add(end);
    await this.#explained(patiently(subscription.confirmed, deadline, end));
    return subscription;
  }

  /** Adds to a timeout why the relays were not there. */
  async #explained(work: Promise<void>): Promise<void> {
    await work.catch((error: Error) => {
      const causes = this.#members.flatMap((member) => member.absence?.message ?? []);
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
    if (Number.isInteger(quorum) && quorum >= 1 && quorum <= this.#members.length) return quorum;
    throw new RangeError(`quorum must be from 1 to ${this.#members.length}, the number of relays`);
  }
}
