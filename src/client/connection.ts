import { SIGN_IN_KIND, SIGN_IN_TAG } from '../event/aether/sign-in.js';
import { messageOf, RelayError } from '../event/errors.js';
import type { EventRecord } from '../event/record.js';
import type { PublishStatus } from '../event/status.js';
import { secondsToNs } from '../event/time.js';
import type { Transport } from '../transport/channel.js';
import { type ClientLink, HandshakeError } from '../wire/client-link.js';
import { encodeMessage, sizeOf } from '../wire/codec.js';
import { EXIT_SUB_PREFIX } from '../wire/exits.js';
import type { ClientMessage, ErrorMessage, RelayMessage } from '../wire/messages.js';
import type { GroupOrder, GroupReport, GroupTerms } from '../wire/work.js';
import { SESSION_CARE, SESSION_CHOICES, type SessionChoices } from './connect-options.js';
import { routeTo, urlText } from './dial.js';
import { ConnectionError, TimeoutError } from './errors.js';
import { checkedFilters, type EventFilter, type Filters, readFilters } from './filters.js';
import {
  GROUP_CARE,
  GROUP_OPTIONS,
  type GroupOptions,
  type Joining,
  joiningOf,
  warnOfRepeats,
} from './group-options.js';
import { allStored, cutOffAt, START_CURSOR } from './history.js';
import { type SignedEvent, signedEvent } from './input/events.js';
import { optionReader, type Readers } from './input/options.js';
import { asGiven, callback, text } from './input/values.js';
import type { Key } from './key.js';
import { type Deadline, MAX_TIMER_MS, PATIENCE, type Patience, patiently, whenImpatient } from './patience.js';
import { type QueryResult, resultOf, withLimits } from './query-result.js';
import { directRoute, isRefusal, type Route, type Session } from './route/session.js';
import { checkGenuine, Inbox, type Subscription } from './subscription.js';

export interface ConnectOptions extends Patience, SessionChoices {
  /** @internal How to reach the relay. The URL is then only its name. */
  readonly route?: Route | undefined;
}

export interface SubscribeOptions extends Patience, GroupOptions {
  readonly after?: string | undefined;
  /** Events for which this holds are passed over unverified, as those are that the reader already has. */
  readonly skip?: (id: string) => boolean;
  /** Called once `cursor` is past such an event. */
  readonly onSkip?: () => void;
  /** Called when the reader is past the stored events. */
  readonly onLive?: () => void;
}

export const CONNECT_OPTIONS: Readers<ConnectOptions & Deadline> = { ...SESSION_CHOICES, route: asGiven, ...PATIENCE };

const readConnectOptions = optionReader<ConnectOptions & Deadline>('connect', CONNECT_OPTIONS, SESSION_CARE);
const readSubscribeOptions = optionReader<SubscribeOptions & Deadline>(
  'connection.subscribe',
  {
    after: (value, name) => (value === 0 ? START_CURSOR : text(value, `${name}, the cursor of one connection,`)),
    skip: callback,
    onSkip: callback,
    onLive: callback,
    ...GROUP_OPTIONS,
    ...PATIENCE,
  },
  GROUP_CARE,
);
const readPublishOptions = optionReader<Deadline>('connection.publish', PATIENCE);
const readQueryOptions = optionReader<Deadline>('connection.query', PATIENCE);
const readStreamOptions = optionReader<Deadline>('connection.openStream', PATIENCE);

interface Waiter<Result> {
  /** About how large the request is. */
  readonly bytes: number;
  resolve(result: Result): void;
  reject(error: Error): void;
}

interface Ack {
  readonly status: PublishStatus;
  readonly receivers?: number | undefined;
}

/** What a withdrawn will's answer is filed under, having no id. */
const NO_EVENT = '';
const CONNECT_TIMEOUT_MS = 10_000;
/** Unread bytes of one subscription past which the socket is not read, unless something else waits on it. */
const PAUSE_BYTES = 1024 * 1024;
/** Past this, with the socket kept open for something else, the subscription fails. */
const MAX_UNREAD_BYTES = 64 * 1024 * 1024;
const SILENCE_MS = 15_000;
/** What a slow path is taken to carry in one period of silence. */
const BYTES_PER_SILENCE = 256 * 1024;
/** JSON may take six bytes for one, and a publish needs some for the fields around its content. */
const JSON_GROWTH = 8;
/** A relay that raises its difficulty under load does not say when it lowers it again. */
const POW_MEMORY_MS = 30_000;

/** One session with one relay. */
export class Connection {
  readonly #session: Session;
  readonly #link: ClientLink;
  /** The relay answers publishes in the order sent. */
  readonly #publishes: (Waiter<RelayMessage> & { id: string })[] = [];
  /** By subscription, what waits for an answer of some type. */
  readonly #confirmations = new Map<
    string,
    Waiter<RelayMessage> & { type: RelayMessage['type']; events: EventRecord[] }
  >();
  readonly #identities = new Set<string>();
  readonly #inboxes = new Map<string, Inbox>();
  #subscriptionCount = 0;
  #paused = false;
  /** The relay's last message, if that was an error about no one request: it may be why the relay closes. */
  #farewell: RelayError | undefined;
  #closedBy: Error | undefined;

  #onClosed!: (cause: Error) => void;
  /** Resolves, with the cause, once the connection is closed or lost. */
  readonly closed = new Promise<Error>((resolve) => {
    this.#onClosed = resolve;
  });
  readonly #streams = new Set<Connection>();
  #powAsked: { bits: number; until: number } | undefined;
  #watchdog: ReturnType<typeof setTimeout> | undefined;
  #heard = false;
  #lastBuffered = 0;
  #silences = 0;

  private constructor(
    readonly url: string,
    session: Session,
    private readonly options: ConnectOptions,
  ) {
    this.#session = session;
    this.#link = session.link;
    session.listen({ message: (message) => this.#receive(message), closed: (error) => this.#lost(error) });
  }

  static async open(
    url: string,
    route: Route,
    { startedAt, ...options }: ConnectOptions & Deadline,
  ): Promise<Connection> {
    const { relayKey, duplicates, format = 'binary', noise = true, timeoutMs = CONNECT_TIMEOUT_MS } = options;
    const giveUp = new AbortController();
    const { signal } = giveUp;
    const stopWaiting = whenImpatient({ signal: options.signal, timeoutMs, startedAt }, (reason) =>
      giveUp.abort(reason),
    );
    try {
      const connection = new Connection(
        url,
        await route.open({ format, noise, relayKey, duplicates, signal }),
        options,
      );
      for (const key of [options.identity ?? []].flat()) await connection.#signIn(key, signal);
      return connection;
    } catch (error) {
      options.signal?.throwIfAborted();
      if (isRefusal(error)) throw error;
      const Failure = signal.aborted || error instanceof TimeoutError ? TimeoutError : ConnectionError;
      throw new Failure(`cannot connect to ${url}: ${messageOf(error)}`, { cause: error });
    } finally {
      stopWaiting();
    }
  }

  async #signIn(key: Key, signal?: AbortSignal): Promise<void> {
    try {
      this.#identities.add(key.pubkey);
      const hash = this.#link.handshakeHash;
      if (!hash) throw new HandshakeError('proving an identity needs Noise');
      const createdAt = secondsToNs(Math.floor(Date.now() / 1000));
      await this.publish(key.sign({ kind: SIGN_IN_KIND, tags: [[SIGN_IN_TAG, hash]], createdAt }), { signal });
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** What carries this session, which for an http(s) URL is whichever worked. */
  get transport(): Transport {
    return this.#session.channel.transport;
  }

  /** The Noise key that the relay proved to hold. */
  get relayKey(): string | undefined {
    return this.#link.relayKey;
  }

  /** As the relay names them, such as `max_event_bytes`. */
  get limits(): Readonly<Record<string, number>> {
    return this.#link.limits;
  }

  /** The leading zero bits that the relay demands of an id of this kind, as far as it has said. */
  powFor(kind: number): number {
    const { pow, powKinds } = this.#link;
    return powKinds?.includes(kind) === false
      ? 0
      : this.#powAsked && this.#powAsked.until > Date.now()
        ? this.#powAsked.bits
        : pow;
  }

  /** Another session with this relay, which waits for nothing on this one. On QUIC it is a stream, and else a socket. */
  async openStream(patience?: Patience): Promise<Connection> {
    if (this.#closedBy) throw this.#closedBy;
    const { channel, dial } = this.#session;
    const route = directRoute(async (signal) => channel.sibling?.() ?? dial(signal));
    const options = { ...this.options, signal: undefined, relayKey: this.relayKey, ...readStreamOptions(patience) };
    const stream = await Connection.open(this.url, route, options);
    this.#streams.add(stream);
    void stream.closed.then(() => this.#streams.delete(stream));
    if (this.#closedBy) stream.close();
    return stream;
  }

  /** Resolves on the relay's ack. Many may be under way at once, and take effect in order. */
  publish(signed: SignedEvent, options?: Patience): Promise<PublishStatus> {
    let patience: Deadline | undefined;
    const answer = new Promise<PublishStatus>((resolve, reject) => {
      const event = signedEvent(signed);
      if (options !== undefined) patience = readPublishOptions(options);
      patience?.signal?.throwIfAborted();
      this.#post({ type: 'publish', event }, (ack) => resolve((ack as Ack).status), reject);
    });
    return patience ? patiently(answer, patience) : answer;
  }

  /** @internal The same, with all that the ack says. */
  post(event: EventRecord): Promise<Ack> {
    return new Promise((resolve, reject) =>
      this.#post({ type: 'publish', event }, resolve as (ack: unknown) => void, reject),
    );
  }

  /** The relay publishes this event when the session ends, however it does. It replaces an earlier will; `null` withdraws that. */
  async leaveWill(signed: SignedEvent | null): Promise<void> {
    this.#checkRelayHas('max_will_bytes', 'wills');
    const event = signed === null ? null : signedEvent(signed);
    await new Promise((resolve, reject) => this.#post({ type: 'will', event }, resolve, reject));
  }

  /** It takes a promise's two ends, since each further promise costs a tenth of a publish. */
  #post(
    message: Extract<ClientMessage, { type: 'publish' | 'will' }>,
    resolve: (answer: RelayMessage) => void,
    reject: (error: Error) => void,
  ): void {
    if (this.#closedBy) throw this.#closedBy;
    const { id = NO_EVENT, size: bytes = 0 } = message.event ?? {};
    const limit = this.limits.max_event_bytes ?? Infinity;
    if (bytes > limit) throw new RelayError('too_large', `the event has ${bytes} bytes; the limit is ${limit}`);
    if (bytes * JSON_GROWTH > limit) this.#checkedSize(message);
    this.#link.send(message);
    this.#publishes.push({ id, bytes, resolve, reject });
    this.#expectAnswer();
  }

  /** Resolves once the relay has it, so nothing published from then on is missed. The signal also ends it later. */
  async subscribe(filters: Filters, options?: SubscribeOptions): Promise<Subscription> {
    const read = readSubscribeOptions(options);
    return this.join(readFilters(filters), read, joiningOf(read));
  }

  /** @internal Subscribes, in a group if there is one. */
  async join(filters: EventFilter[], options: SubscribeOptions, joining: Joining | undefined): Promise<Inbox> {
    const key = joining?.key;
    if (joining) this.#checkRelayHas('max_group_members', 'groups');
    if (joining && (!this.#link.handshakeHash || (!key && this.#identities.size === 0)))
      throw new TypeError("a group's member must sign in, which needs Noise, and a pool's key or an identity");
    // Not awaited, so that nothing published meanwhile gets ahead of the subscription. A failure closes the connection.
    if (key && !this.#identities.has(key.pubkey)) this.#signIn(key).catch(() => {});
    const [owner = ''] = this.#identities;
    if (joining) warnOfRepeats(joining.terms, filters, this.relayKey ?? this.url, owner);
    return this.#subscribe(filters, options, false, joining?.id, joining?.terms);
  }

  /** @internal Resolves once the relay has acted on it, and on all that went before. */
  async unsubscribe(subId: string, drain?: boolean): Promise<void> {
    await this.#ask({ type: 'unsubscribe', subId, drain }, 'unsubscribed');
  }

  /** @internal For a message whose answer nobody waits for. */
  tell(message: ClientMessage): void {
    this.#link.send(message);
  }

  /** @internal The events are verified. */
  async manage(order: GroupOrder): Promise<GroupReport & { events: EventRecord[] }> {
    this.#checkRelayHas('max_group_members', 'groups');
    const events: EventRecord[] = [];
    const report = await this.#ask({ type: 'groups', subId: this.#nextId(), ...order }, 'report', events);
    for (const event of events) checkGenuine(event);
    return { ...(report as GroupReport), events };
  }

  /** The stored matches, newest first. */
  async query(given: Filters, patience?: Patience): Promise<QueryResult> {
    const [filters, deadline] = [readFilters(given), { startedAt: performance.now(), ...readQueryOptions(patience) }];
    const asked = withLimits(filters);
    const maxLimit = this.limits.max_limit ?? Infinity;
    if (asked.every(({ limit }) => limit <= maxLimit)) return resultOf(await this.page(asked, deadline), filters);
    const found = new Map<string, EventRecord>();
    for (const filter of asked) for await (const event of allStored(this, filter, deadline)) found.set(event.id, event);
    return resultOf([...found.values()], filters);
  }

  /** @internal What the relay gives for one request, which its own limits may cut short. */
  async page(filters: readonly EventFilter[], deadline: Deadline = {}): Promise<EventRecord[]> {
    // A filter that names a time gets stored events, and 0 leaves none out.
    const withHistory = filters.map((filter) => ({ ...filter, since: filter.since ?? 0n }));
    const events: EventRecord[] = [];
    for await (const event of await this.#subscribe(withHistory, deadline, true)) events.push(event);
    return events;
  }

  /** @internal Those of the events that the relay would let this client pass on to `url`, by their ids. */
  async mayLeaveFor(url: string, ids: readonly string[], patience: Patience): Promise<Set<string>> {
    const subId = (EXIT_SUB_PREFIX + url).slice(0, 256);
    const found = new Set<string>();
    for await (const { id } of await this.#subscribe([{ ids }], patience, true, subId)) found.add(id);
    return found;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close();
  }

  /** Ends the subscriptions, and rejects the publishes and queries that are not yet answered. */
  close(): void {
    const error = new ConnectionError('the connection was closed');
    for (const inbox of this.#inboxes.values()) inbox.close(inbox.options.storedOnly ? error : undefined);
    for (const stream of this.#streams) stream.close();
    this.#fail(error);
  }

  async #subscribe(
    filters: EventFilter[],
    options: SubscribeOptions,
    storedOnly: boolean,
    subId = this.#nextId(),
    group?: GroupTerms,
  ): Promise<Inbox> {
    const { after, signal } = options;
    if (this.#closedBy) throw this.#closedBy;
    signal?.throwIfAborted();
    const checked = checkedFilters(filters);
    if (checked.some(({ search }) => search)) this.#checkRelayHas('max_search_length', 'search');
    const message = { type: 'subscribe', subId, filters, after, group } as const;
    const bytes = this.#checkedSize(message);
    const inbox = new Inbox({
      id: subId,
      filters: checked,
      ...options,
      storedOnly,
      cutOffAt: storedOnly || after !== undefined ? Infinity : cutOffAt(filters, this.limits),
      onRead: () => this.#regulate(),
      onDrain: async () => {
        await this.unsubscribe(subId, group && true).catch(() => {});
        this.#inboxes.delete(subId);
      },
      onClose: () => {
        stopWaiting();
        if (this.#inboxes.delete(subId)) this.#link.send({ type: 'unsubscribe', subId });
        this.#regulate();
      },
    });
    this.#inboxes.set(subId, inbox);
    // A query's time runs until its last event, and a subscription's until it is confirmed.
    const stopWaiting = whenImpatient(storedOnly ? options : { signal }, (reason) => inbox.close(reason));
    await patiently(this.#ask(message, 'subscribed', [], bytes), options, () => inbox.close());
    return inbox;
  }

  #nextId(): string {
    return (++this.#subscriptionCount).toString(36);
  }

  /** `events` gets those that come under the message's id meanwhile, unless an inbox does. */
  #ask(
    message: ClientMessage & { subId: string },
    type: RelayMessage['type'],
    events: EventRecord[] = [],
    bytes = 0,
  ): Promise<RelayMessage> {
    return new Promise((resolve, reject) => {
      if (this.#closedBy) throw this.#closedBy;
      this.#confirmations.set(message.subId, { type, events, bytes, resolve, reject });
      this.#link.send(message);
      this.#expectAnswer();
    });
  }

  /** An earlier relay would pass over a field that it does not know, and so do the wrong thing without a word. */
  #checkRelayHas(limit: string, feature: string): void {
    if (this.limits[limit] !== undefined) return;
    throw new RelayError('invalid_message', `the relay at ${this.url} is of a release that has no ${feature}`);
  }

  /** Refused here, since a frame over the relay's limit would end the whole session. */
  #checkedSize(message: ClientMessage): number {
    const { format, limits } = this.#link;
    const [bytes, limit] = [sizeOf(format, encodeMessage(format, message)), limits.max_message_bytes ?? Infinity];
    if (bytes > limit) throw new RelayError('too_large', `the message has ${bytes} bytes; the limit is ${limit}`);
    return bytes;
  }

  #expectAnswer(): void {
    this.#regulate();
    if (this.#watchdog) return;
    this.#heard = false;
    const { silenceMs = SILENCE_MS } = this.options;
    this.#watchdog = setTimeout(
      () => {
        this.#watchdog = undefined;
        this.#silences = this.#heard ? 0 : this.#silences + 1;
        if (this.#publishes.length + this.#confirmations.size === 0) return;
        if (this.#mayBeSending() || this.#heard) return this.#expectAnswer();
        this.#session.onBroken?.();
        this.#fail(new TimeoutError(`the relay has said nothing for ${this.#silences * silenceMs} ms`));
      },
      Math.min(silenceMs, MAX_TIMER_MS),
    );
  }

  /** A large request on a slow path takes its time. TCP's queue shows no progress within a write, so size counts too. */
  #mayBeSending(): boolean {
    const { buffered } = this.#session.channel;
    const moved = buffered > 0 && buffered !== this.#lastBuffered;
    this.#lastBuffered = buffered;
    const oldest = [this.#publishes[0], this.#confirmations.values().next().value];
    return moved || oldest.some((request) => request && request.bytes >= this.#silences * BYTES_PER_SILENCE);
  }

  #receive(message: RelayMessage): void {
    this.#heard = true;
    this.#farewell = undefined;
    if (message.type === 'ack') this.#answered(message.eventId)?.resolve(message);
    else if (message.type === 'withdrawn') this.#answered(NO_EVENT)?.resolve(message);
    else if (message.type === 'error') this.#refused(message);
    else if (message.type !== 'event' && message.type !== 'eose') {
      const waiter = this.#confirmations.get(message.subId);
      if (waiter?.type === message.type && this.#confirmations.delete(message.subId)) waiter.resolve(message);
    } else {
      const inbox = this.#inboxes.get(message.subId);
      if (!inbox && message.type === 'event') this.#confirmations.get(message.subId)?.events.push(message.event);
      inbox?.push(message);
      if (!inbox || inbox.queuedBytes <= PAUSE_BYTES) return;
      if (inbox.queuedBytes > MAX_UNREAD_BYTES) {
        inbox.end(new RelayError('slow_consumer', `more than ${MAX_UNREAD_BYTES} bytes of events were left unread`));
      }
      this.#setPaused(!this.#awaitsRelay());
    }
  }

  #answered(eventId: string): Waiter<RelayMessage> | undefined {
    const at = this.#publishes.findIndex(({ id }) => id === eventId);
    return at > 0 ? this.#publishes.splice(at, 1)[0] : at === 0 ? this.#publishes.shift() : undefined;
  }

  #refused({ code, message, eventId, subId, retryAfterMs, pow }: ErrorMessage): void {
    const error = new RelayError(code, message, { retryAfterMs, pow });
    if (pow !== undefined) this.#powAsked = { bits: pow, until: Date.now() + POW_MEMORY_MS };
    // A settle came too late, and the event is handed out again.
    if (eventId !== undefined && subId !== undefined) return;
    if (eventId !== undefined) this.#answered(eventId)?.reject(error);
    else if (subId === undefined) this.#farewell = error;
    else {
      const inbox = this.#inboxes.get(subId);
      this.#inboxes.delete(subId);
      this.#confirmations.get(subId)?.reject(error);
      this.#confirmations.delete(subId);
      inbox?.end(error);
    }
  }

  /** Pausing while anything waits for the relay would be a deadlock, as for a reader that publishes in its loop. */
  #awaitsRelay(): boolean {
    if (this.#publishes.length > 0 || this.#confirmations.size > 0) return true;
    for (const inbox of this.#inboxes.values()) if (inbox.starved) return true;
    return false;
  }

  #regulate(): void {
    if (!this.#paused) return;
    const full = [...this.#inboxes.values()].some(({ queuedBytes }) => queuedBytes > PAUSE_BYTES / 2);
    this.#setPaused(full && !this.#awaitsRelay());
  }

  #setPaused(paused: boolean): void {
    if (paused === this.#paused) return;
    this.#paused = paused;
    if (paused) this.#link.pause();
    else this.#link.resume();
  }

  /** Never the farewell itself, which would pass for a refusal of every request under way. */
  #lost(error: Error | undefined): void {
    const cause = this.#farewell ?? error;
    this.#fail(new ConnectionError(`the connection was lost${cause ? `: ${cause.message}` : ''}`, { cause }));
  }

  #fail(error: Error): void {
    if (this.#closedBy) return;
    this.#closedBy = error;
    for (const waiter of [...this.#publishes.splice(0), ...this.#confirmations.values()]) waiter.reject(error);
    this.#confirmations.clear();
    for (const inbox of this.#inboxes.values()) inbox.end(error);
    for (const stream of this.#streams) stream.#fail(error);
    clearTimeout(this.#watchdog);
    this.#link.close();
    this.#onClosed(error);
  }
}

/**
 * An `http://` or `https://` URL gives QUIC where that works and else WebSocket; `quic://`, `tcp://`, `ws://` and
 * `wss://` give only what they name. By default the session is in the `binary` format, under Noise XX.
 */
export async function connect(address: string | URL, given?: ConnectOptions): Promise<Connection> {
  const [url, options] = [urlText(address, "connect's first argument"), readConnectOptions(given)];
  return Connection.open(url, options.route ?? routeTo(url), options);
}
