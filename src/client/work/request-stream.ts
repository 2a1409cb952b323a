// Asking for an answer that comes in numbered chunks.
import type { EventRecord } from '../../event/record.js';
import { firstTagValue, type Tag } from '../../event/rules.js';
import { isPassing, MissingChunkError, TimeoutError, VerificationError } from '../errors.js';
import type { Content } from '../input/content.js';
import { optionReader } from '../input/options.js';
import { whenImpatient } from '../patience.js';
import type { Pool } from '../pool/pool.js';
import { Call, type CallListener, type RequestOptions } from './call.js';
import { STILL_READING_MS, tagOf, WINDOW } from './exchange.js';
import { DEFAULT_TIMEOUT_MS, failureIn, GUARDED, REQUEST_OPTIONS, readQuestion } from './request.js';

/** How long a chunk may still come by another relay, or be sent again, once a later one is here. */
const GAP_MS = 2000;
const MAX_RIVALS = 1000;

const readOptions = optionReader<RequestOptions>('requestStream', REQUEST_OPTIONS, GUARDED);

class Chunks implements CallListener {
  readonly call: Call;
  /** The first to answer, to which it keeps. */
  #server: { pubkey: string; worker: Tag | undefined; name: string } | undefined;
  readonly #rivals = new Set<string>();
  readonly #arrived = new Map<number, EventRecord>();
  #read = 0;
  readonly #unreported = { chunks: 0, bytes: 0 };
  #failure: { error: unknown } | undefined;
  #wake: (() => void) | undefined;
  #reminder: ReturnType<typeof setInterval> | undefined;

  constructor(
    pool: Pool,
    private readonly options: RequestOptions & { timeoutMs: number },
  ) {
    this.call = new Call(pool, options, this);
  }

  reply(reply: EventRecord): void {
    const [{ pubkey }, worker] = [reply, tagOf(reply, 'worker')];
    const name = `${pubkey} ${worker}`;
    this.#server ??= { pubkey, worker, name };
    if (name !== this.#server.name) {
      if (worker && !this.#rivals.has(name) && this.#rivals.size < MAX_RIVALS) this.call.cancel(pubkey, worker);
      if (this.#rivals.size < MAX_RIVALS) this.#rivals.add(name);
      return;
    }
    const number = worker ? Number(firstTagValue(reply.tags, 'seq')) : 0;
    if (!(number <= this.#read + WINDOW.chunks))
      this.fail(new VerificationError('the server sent more than the reader had room for'));
    else if (Number.isInteger(number) && number >= this.#read) this.#arrived.set(number, reply);
    if (worker && !this.#failure) this.#reminder ??= setInterval(() => this.#report(), STILL_READING_MS);
    this.#wake?.();
  }

  readonly fail = (error: unknown): void => {
    this.#failure ??= { error };
    this.end(error ?? 'aborted');
    this.#wake?.();
  };

  end(failure?: unknown): void {
    clearInterval(this.#reminder);
    this.call.end(failure);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<EventRecord> {
    for (;;) {
      const chunk = await this.#next();
      const [failure, isEnd, isWhole] = [failureIn(chunk), tagOf(chunk, 'end'), !this.#server?.worker];
      if (failure || isEnd || isWhole) this.end();
      if (failure) throw failure;
      if (!isEnd) yield chunk;
      if (isEnd || isWhole) return;
      this.#arrived.delete(this.#read++);
      this.#unreported.bytes += chunk.size;
      if (++this.#unreported.chunks >= WINDOW.chunks / 2 || this.#unreported.bytes >= WINDOW.bytes / 2) this.#report();
    }
  }

  async #next(): Promise<EventRecord> {
    const { timeoutMs, signal } = this.options;
    for (let until = performance.now() + timeoutMs; ; ) {
      signal?.throwIfAborted();
      const chunk = this.#arrived.get(this.#read);
      if (chunk) return chunk;
      if (this.#failure) throw this.#failure.error;
      const [now, hasGap] = [performance.now(), this.#arrived.size > 0];
      if (now >= until && hasGap) throw new MissingChunkError(`chunk ${this.#read + 1} of the answer was lost`);
      if (now >= until)
        throw new TimeoutError(`no ${this.#read > 0 ? 'further chunk' : 'answer'} within ${timeoutMs} ms`);
      if (hasGap) until = Math.min(until, now + GAP_MS);
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, until - now);
        this.#wake = () => {
          clearTimeout(timer);
          resolve();
        };
      });
    }
  }

  #report(): void {
    Object.assign(this.#unreported, { chunks: 0, bytes: 0 });
    // One that is lost is made up for by the next.
    this.call.tell(['read', String(this.#read)], this.#server?.pubkey, this.#server?.worker).catch((error: Error) => {
      if (!isPassing(error.cause ?? error)) this.fail(error);
    });
  }
}

/**
 * The chunks that a handler yields, in order. The request is sent when the loop starts, and `timeoutMs` is the longest
 * wait for each chunk. Leaving the loop stops the handler.
 */
export async function* requestStream(
  pool: Pool,
  method: string,
  content: Content = '',
  given?: RequestOptions,
): AsyncGenerator<EventRecord, void> {
  const options = { timeoutMs: DEFAULT_TIMEOUT_MS, ...readOptions(given) } as RequestOptions & { timeoutMs: number };
  const asked = readQuestion(method, content, given);
  const chunks = new Chunks(pool, options);
  const stopListening = whenImpatient({ signal: options.signal }, chunks.fail);
  try {
    chunks.call.send(...asked, ['stream']);
    yield* chunks;
  } catch (error) {
    chunks.end(error);
    throw error;
  } finally {
    stopListening();
    chunks.end('left');
  }
}
