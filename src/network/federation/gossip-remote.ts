// ANP2 §12.9.3, the sender's side.
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { backoffMs, DEFAULT_BACKOFF } from '../../client/pool/backoff.js';
import { ANP2_BEAT_KIND } from '../../event/anp2/rules.js';
import { fromBase64, fromHex } from '../../event/bytes/platform.js';
import { type ErrorCode, messageOf, RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import { nsToSeconds } from '../../event/time.js';
import { BloomFilter } from '../../wire/bloom.js';
import { askAnp2, NoSuchRouteError, postAnp2 } from './anp2-http.js';
import type { Remote } from './remote.js';

const [MAX_EVENTS, MAX_BYTES] = [500, 1024 * 1024];
/** For fewer, asking what the peer knows costs more than sending them. */
const WORTH_ASKING = 16;
/** The filter may be of this many times as many ids as are to be sent. */
const FILTER_FACTOR = 8;
const TIMEOUT_MS = 30_000;

const filterSchema = z.object({ salt: z.hex(), bits: z.base64() });
const answerSchema = z.object({
  rejected: z.array(z.object({ id: z.string().nullable(), error: z.string(), detail: z.string() })),
});

interface Waiting {
  readonly event: EventRecord;
  resolve(value?: unknown): void;
  reject(error: Error): void;
}

/** Whatever comes while one request is under way goes in the next. */
export class GossipRemote implements Remote {
  readonly #waiting: Waiting[] = [];
  readonly #stop = new AbortController();
  readonly closed: Promise<Error> = new Promise((resolve) =>
    this.#stop.signal.addEventListener('abort', () => resolve(this.#stop.signal.reason)),
  );
  #busy = false;
  #hasGossip = true;

  constructor(
    private readonly url: string,
    private readonly answered: () => void,
  ) {}

  publish(event: EventRecord): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#stop.signal.throwIfAborted();
      // A beat says that its author can reach this relay, which is no news of another.
      if (event.kind === ANP2_BEAT_KIND) return resolve(undefined);
      this.#waiting.push({ event, resolve, reject });
      if (!this.#busy) setImmediate(() => this.#sendAll());
      this.#busy = true;
    });
  }

  close(cause: Error = new Error('the connection was closed')): void {
    this.#stop.abort(cause);
    for (const { reject } of this.#waiting.splice(0)) reject(cause);
  }

  async #sendAll(): Promise<void> {
    while (this.#waiting.length > 0) {
      let bytes = 0;
      const end = this.#waiting.findIndex(({ event }, i) => {
        bytes += event.json.length;
        return i === MAX_EVENTS || (i > 0 && bytes > MAX_BYTES);
      });
      const batch = this.#waiting.splice(0, end < 0 ? Infinity : end);
      await this.#send(batch).catch((error: Error) => {
        this.#waiting.push(...batch);
        this.close(error.cause instanceof Error ? error.cause : error);
      });
    }
    this.#busy = false;
  }

  #signalForOneRequest(): AbortSignal {
    return AbortSignal.any([this.#stop.signal, AbortSignal.timeout(TIMEOUT_MS)]);
  }

  async #send(batch: readonly Waiting[]): Promise<void> {
    try {
      if (this.#hasGossip) return await this.#gossip(batch);
    } catch (error) {
      if (!(error instanceof NoSuchRouteError)) throw error;
      this.#hasGossip = false;
    }
    for (const waiting of batch) await this.#post(waiting);
  }

  /** Those behind it wait while the peer is busy, since it refuses a revocation that comes before its target. */
  async #post({ event, resolve, reject }: Waiting): Promise<void> {
    for (let tries = 0; ; tries++) {
      const outcome = await postAnp2(this.url, event, this.#signalForOneRequest());
      this.answered();
      if (outcome !== 'busy') return outcome === 'taken' ? resolve() : reject(outcome);
      await sleep(backoffMs(DEFAULT_BACKOFF, tries), undefined, { signal: this.#stop.signal });
    }
  }

  async #gossip(batch: readonly Waiting[]): Promise<void> {
    const signal = this.#signalForOneRequest();
    const known = batch.length < WORTH_ASKING ? undefined : await this.#known(batch, signal);
    const news = batch.filter(({ event }) => !known?.has(event.idBytes)).map(({ event }) => event.json);
    const body = Buffer.concat([
      ...news.flatMap((json, i) => [Buffer.from(i === 0 ? '[' : ','), json]),
      Buffer.from(']'),
    ]);
    let rejected: z.infer<typeof answerSchema>['rejected'] = [];
    try {
      if (news.length > 0)
        rejected = answerSchema.safeParse(await askAnp2(this.url, '/gossip', signal, body)).data?.rejected ?? [];
    } catch (error) {
      if (!(error instanceof RelayError && error.code === 'blocked')) throw error;
      // A peer that refuses an empty list too is out of order, and no event is at fault.
      await askAnp2(this.url, '/gossip', signal, Buffer.from('[]')).catch((fault: unknown) => {
        throw new Error(messageOf(fault));
      });
      if (batch.length === 1) return batch[0]?.reject(error);
      // Halves are sent until the event at fault is alone.
      await this.#gossip(batch.slice(0, batch.length >> 1));
      return this.#gossip(batch.slice(batch.length >> 1));
    }
    this.answered();
    for (const { event, resolve, reject } of batch) {
      const refusal = rejected.find(({ id }) => id === event.id);
      if (refusal) reject(new RelayError(refusal.error as ErrorCode, refusal.detail.slice(0, 500)));
      else resolve();
    }
  }

  /** Undefined from a relay that has no such route. */
  async #known(batch: readonly Waiting[], signal: AbortSignal): Promise<BloomFilter | undefined> {
    const times = batch.map(({ event }) => nsToSeconds(event.createdAt));
    const query = `since=${Math.min(...times)}&until=${Math.max(...times)}&limit=${FILTER_FACTOR * batch.length}`;
    const filter = filterSchema.safeParse(
      await askAnp2(this.url, `/gossip/bloom?${query}`, signal).catch(() => undefined),
    ).data;
    return filter && new BloomFilter(fromHex(filter.salt), fromBase64(filter.bits));
  }
}
