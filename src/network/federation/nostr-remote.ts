// A client of any Nostr relay: NIP-01, and NIP-77 where that has it.

import { encodeUtf8 } from '../../event/bytes/platform.js';
import { messageOf, RelayError } from '../../event/errors.js';
import type { Filter } from '../../event/filter/filter.js';
import { type JsonObject, parseJson } from '../../event/json/json.js';
import type { EventRecord } from '../../event/record.js';
import { NS_PER_SECOND, nsToSeconds } from '../../event/time.js';
import { oneAtATime } from '../../relay/turn.js';
import type { Channel } from '../../transport/channel.js';
import { connectWebSocket } from '../../transport/websocket.js';
import type { Border } from './border.js';
import { CONNECT_TIMEOUT_MS, PROBE_MS } from './native-pull.js';
import type { Remote } from './remote.js';

const MAX_MESSAGE_BYTES = 16 * 1024 * 1024;
/** Past some size above this, many relays hang up without a word. */
const LARGE_BYTES = 64 * 1024;
const HANG_UPS_TO_BELIEVE = 2;
const ANSWER_TIMEOUT_MS = 30_000;
const [EVENT_START, EVENT_END] = [encodeUtf8('["EVENT",'), encodeUtf8(']')];

export function nostrFilterOf({ ids, authors, kinds, tags, since, until, search }: Filter): JsonObject {
  return {
    ids: ids && [...ids],
    authors: authors && [...authors],
    kinds: kinds && [...kinds],
    ...Object.fromEntries([...(tags ?? [])].map(([key, values]) => [`#${key}`, [...values]])),
    since: since === undefined ? undefined : nsToSeconds(since + NS_PER_SECOND - 1n),
    until: until === undefined ? undefined : nsToSeconds(until),
    search: search?.text,
  };
}

function refusalOf(reason: unknown): RelayError {
  const text = typeof reason === 'string' ? reason.slice(0, 500) : '';
  return new RelayError(
    text.startsWith('rate-limited:') ? 'rate_limited' : text.startsWith('error:') ? 'internal' : 'blocked',
    text,
  );
}

type Listener = (message: unknown[]) => void;

export class NostrRemote implements Remote {
  /** Of the messages both ways. */
  bytes = 0;
  newlyTaken = 0;
  /** Whether this side has stopped reading, so that silence is not the peer's. */
  isHeldBack = (): boolean => false;
  readonly closed: Promise<Error>;
  /** By subscription or event id. */
  readonly #listeners = new Map<string, Listener>();
  readonly #waiting = new Set<(cause: Error) => void>();
  readonly #publishing = new Map<string, Promise<unknown>>();
  readonly #largeInTurn = oneAtATime();
  #closedBy: Error | undefined;
  #count = 0;

  private constructor(
    readonly channel: Channel,
    private readonly hungUpOn: number[],
  ) {
    const probe = setInterval(() => this.isHeldBack() || this.#probe(), PROBE_MS).unref();
    this.closed = new Promise((resolve) => {
      channel.listen({
        data: (bytes) => this.#receive(bytes),
        drain() {},
        end: () => channel.close(),
        closed: (error) => {
          const cause = this.#closedBy ?? error ?? new Error('the peer closed the connection');
          this.#closedBy = cause;
          clearInterval(probe);
          for (const fail of this.#waiting) fail(cause);
          resolve(cause);
        },
      });
    });
  }

  static async open({ url, hungUpOn }: Pick<Border, 'url' | 'hungUpOn'>, stop: AbortSignal): Promise<NostrRemote> {
    const signal = AbortSignal.any([stop, AbortSignal.timeout(CONNECT_TIMEOUT_MS)]);
    return new NostrRemote(await connectWebSocket({ url, maxMessageBytes: MAX_MESSAGE_BYTES, signal }), hungUpOn);
  }

  publish(event: EventRecord): Promise<unknown> {
    const { id, json } = event;
    const answer =
      this.#publishing.get(id) ??
      (json.length > LARGE_BYTES ? this.#largeInTurn(() => this.#sendLarge(event)) : this.#send(event)).finally(() =>
        this.#publishing.delete(id),
      );
    this.#publishing.set(id, answer);
    return answer;
  }

  /** Resolves after the stored events. With `ended`, live ones follow until that is called. */
  async request(filter: JsonObject, onEvent: (json: unknown) => void, ended?: (cause: Error) => void): Promise<void> {
    const id = String(++this.#count);
    const listener = ([type, , body]: unknown[]): boolean => {
      if (type === 'EVENT') onEvent(body);
      else if (type === 'CLOSED') throw refusalOf(body);
      return type === 'EOSE';
    };
    const live: Listener | undefined =
      ended &&
      ((message) => {
        try {
          listener(message);
        } catch (error) {
          ended(error as Error);
        }
      });
    await this.#ask(id, [encodeUtf8(JSON.stringify(['REQ', id, filter]))], listener, undefined, live);
    if (!ended) this.#write([encodeUtf8(JSON.stringify(['CLOSE', id]))]);
  }

  /** Rejects with a RelayError if the relay declines, has no NIP-77 and says so, or says nothing. `next` returns nothing when done. */
  async reconcile(filter: JsonObject, first: Buffer, next: (message: Buffer) => Buffer | undefined): Promise<void> {
    const id = `neg${++this.#count}`;
    const framed = (...message: unknown[]): Uint8Array[] => [encodeUtf8(JSON.stringify(message))];
    const listener = ([type, subject, body]: unknown[]): boolean => {
      if (type !== 'NEG-MSG' || typeof body !== 'string') throw refusalOf(type === 'NOTICE' ? subject : body);
      if (this.channel.buffered > MAX_MESSAGE_BYTES) throw new Error('the peer sends without reading');
      const answer = next(Buffer.from(body, 'hex'));
      this.#write(answer ? framed('NEG-MSG', id, answer.toString('hex')) : framed('NEG-CLOSE', id));
      return !answer;
    };
    this.#listeners.set('NOTICE', (message) => this.#listeners.get(id)?.(message));
    await this.#ask(
      id,
      framed('NEG-OPEN', id, filter, first.toString('hex')),
      listener,
      () => new RelayError('blocked', 'it does not answer NIP-77'),
    );
  }

  close(cause?: Error): void {
    this.#closedBy ??= cause;
    this.channel.destroy();
  }

  /** Any relay answers this, and one that has silently gone does not. */
  #probe(): Promise<void> {
    return this.request({ ids: ['0'.repeat(64)] }, () => {}).catch(() => {});
  }

  /** Some relays never answer an event that they do not like, which would hold a mirror up for good. */
  #send({ id, json, policy }: EventRecord): Promise<void> {
    const hear = ([type, , accepted, reason]: unknown[]): boolean => {
      if (type !== 'OK') return false;
      if (typeof reason === 'string' && reason.startsWith('duplicate:')) return true;
      if (accepted !== true) throw refusalOf(reason);
      if (policy !== 'ephemeral') this.newlyTaken++;
      return true;
    };
    return this.#ask(
      id,
      [EVENT_START, json, EVENT_END],
      hear,
      () => new RelayError('internal', 'the peer did not answer'),
    );
  }

  /** Goes alone and right after a sign of life, so that a hang-up can be put down to its size. */
  async #sendLarge(event: EventRecord): Promise<void> {
    const [hungUpOn, { length }] = [this.hungUpOn, event.json];
    if (hungUpOn.filter((size) => size <= length).length >= HANG_UPS_TO_BELIEVE)
      throw new RelayError('too_large', `it hangs up on an event of ${length} bytes`);
    await this.#probe();
    if (this.#closedBy) throw this.#closedBy;
    try {
      await this.#send(event);
    } catch (error) {
      if (error instanceof RelayError) throw error;
      hungUpOn.push(length);
      throw new Error(`${messageOf(error)}, on an event of ${length} bytes`);
    }
    // Hang-ups on anything as small had another cause.
    hungUpOn.splice(0, Infinity, ...hungUpOn.filter((size) => size > length));
  }

  /** `hear` returns true for the last answer, or throws. Silence fails with `unanswered`, or else ends the connection. */
  #ask(
    key: string,
    parts: Uint8Array[],
    hear: (message: unknown[]) => boolean,
    unanswered?: () => Error,
    afterwards?: Listener,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#closedBy) throw this.#closedBy;
      const finish = (error?: unknown): void => {
        clearTimeout(timer);
        this.#waiting.delete(finish);
        if (afterwards && !error) this.#listeners.set(key, afterwards);
        else this.#listeners.delete(key);
        if (error) reject(error);
        else resolve();
      };
      const timer = setTimeout(() => {
        if (this.isHeldBack()) timer.refresh();
        else if (unanswered) finish(unanswered());
        else this.close(new Error(`the peer was silent for ${ANSWER_TIMEOUT_MS} ms`));
      }, ANSWER_TIMEOUT_MS);
      this.#waiting.add(finish);
      this.#listeners.set(key, (message) => {
        timer.refresh();
        try {
          if (hear(message)) finish();
        } catch (error) {
          finish(error);
        }
      });
      this.#write(parts);
    });
  }

  #write(parts: Uint8Array[]): void {
    for (const { length } of parts) this.bytes += length;
    this.channel.writeParts(parts, true);
  }

  #receive(bytes: Uint8Array): void {
    this.bytes += bytes.length;
    let message: unknown;
    try {
      message = parseJson(bytes);
    } catch {
      return;
    }
    if (Array.isArray(message)) this.#listeners.get(message[0] === 'NOTICE' ? 'NOTICE' : message[1])?.(message);
  }
}
