// One request being answered, at once or in chunks.
import { encodeUtf8 } from '../../event/bytes/platform.js';
import { ByteWriter } from '../../event/bytes/writer.js';
import { messageOf } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import { firstTagValue, type Tag } from '../../event/rules.js';
import { TimeoutError } from '../errors.js';
import { type Content, readContent } from '../input/content.js';
import { classOf } from '../input/values.js';
import type { Pool } from '../pool/pool.js';
import { addressed, isSealed, keyOf, READER_GONE_MS, REPLY_KIND, tagOf, WINDOW } from './exchange.js';
import { LazySignal } from './lazy-signal.js';

export interface RequestContext {
  /** Fires when the caller has stopped, aborted or run out of time, or the pool is closed. */
  readonly signal: AbortSignal;
}

// biome-ignore lint/suspicious/noConfusingVoidType: a handler that returns nothing answers with empty content
type Result = Content | void | AsyncIterable<Content>;
export type RequestHandler = (request: EventRecord, context: RequestContext) => Result | Promise<Result>;

/** The largest event that a relay can be set to take. */
const MAX_JOINED_BYTES = 2 * 1024 * 1024;

function isChunked(result: unknown): result is AsyncIterable<Content> {
  return (
    typeof result === 'object' && result !== null && (Symbol.asyncIterator in result || classOf(result) === 'Generator')
  );
}

function bytesOf(chunk: unknown): Uint8Array {
  const content = readContent(chunk ?? '', 'a chunk');
  return typeof content === 'string' ? encodeUtf8(content) : content;
}

export class Answer extends LazySignal implements RequestContext {
  /** Past this, nobody is waiting for it. */
  wantedUntil: number;
  #isStreaming = false;
  #sent = 0;
  /** The size of each chunk that the caller has yet to report read. */
  readonly #unread: number[] = [];
  #wake: (() => void) | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** `worker` is the tag by which the caller tells this answer from those of others with the same key. */
  constructor(
    private readonly pool: Pool,
    readonly request: EventRecord,
    readonly worker: Tag,
  ) {
    super();
    this.wantedUntil = request.expiresAt;
  }

  /** Never rejects. If even the failure cannot be sent, the caller's timeout tells it. */
  async give(run: () => ReturnType<RequestHandler>): Promise<void> {
    try {
      const result = await run();
      if (!isChunked(result)) await this.#reply(readContent(result ?? '', 'the answer'));
      else if (tagOf(this.request, 'stream')) await this.#stream(result);
      else await this.#reply(await this.#joined(result));
    } catch (error) {
      await this.#fail(error, this.#sent);
    } finally {
      clearTimeout(this.#timer);
    }
  }

  /** A verified message from the caller. */
  heed(control: EventRecord): void {
    const read = Number(firstTagValue(control.tags, 'read'));
    if (tagOf(control, 'cancel')) this.abort(new DOMException('the caller has stopped', 'AbortError'));
    if (!this.#isStreaming || !(read <= this.#sent)) return;
    this.#unread.splice(0, read - (this.#sent - this.#unread.length));
    this.wantedUntil = Date.now() + READER_GONE_MS;
    this.#wake?.();
  }

  override abort(reason: unknown): void {
    super.abort(reason);
    clearTimeout(this.#timer);
    this.#wake?.();
  }

  /** Most handlers never look at their signal, and so need no timer. */
  protected override watch(): void {
    const leftMs = this.wantedUntil - Date.now();
    clearTimeout(this.#timer);
    if (leftMs <= 0) this.abort(new TimeoutError('the caller is no longer waiting'));
    else if (!this.isAborted) this.#timer = setTimeout(() => this.watch(), leftMs);
  }

  async #stream(chunks: AsyncIterable<Content>): Promise<void> {
    const unread = this.#unread;
    const isFull = (): boolean =>
      unread.length >= WINDOW.chunks || unread.reduce((sum, size) => sum + size, 0) >= WINDOW.bytes;
    this.#isStreaming = true;
    this.watch();
    for await (const chunk of chunks) {
      const [content, number] = [bytesOf(chunk), this.#sent];
      if (number === 0) {
        this.wantedUntil = Date.now() + READER_GONE_MS;
        this.watch();
      }
      this.#reply(content, ...this.#numbered(number)).catch((error: unknown) => {
        void this.#fail(error, number);
        this.abort(error);
      });
      this.#sent++;
      unread.push(content.length);
      while (isFull() && !this.isAborted) {
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      }
      if (this.isAborted) return;
    }
    await this.#reply('', ...this.#numbered(this.#sent), ['end']);
  }

  /** For a caller that asked for one reply. */
  async #joined(chunks: AsyncIterable<Content>): Promise<Uint8Array> {
    const whole = new ByteWriter();
    this.watch();
    for await (const chunk of chunks) {
      whole.put(bytesOf(chunk));
      if (whole.length > MAX_JOINED_BYTES)
        throw new RangeError('the answer is too long for one reply: use requestStream');
      if (this.isAborted) break;
    }
    return whole.take();
  }

  #numbered(number: number): Tag[] {
    return this.#isStreaming ? [this.worker, ['seq', String(number)]] : [];
  }

  #fail(error: unknown, number: number): Promise<void> {
    return this.#reply(messageOf(error), ...this.#numbered(number), ['error']).catch(() => {});
  }

  async #reply(message: string | Uint8Array, ...more: Tag[]): Promise<void> {
    if (this.isAborted) return;
    const { pool, request } = this;
    const { content, tags: address } = addressed(keyOf(pool), request.pubkey, message, isSealed(request));
    const tags = [['ticket', firstTagValue(request.tags, 'ticket') ?? ''], ['e', request.id], ...address, ...more];
    const timeoutMs = Math.max(this.wantedUntil - Date.now(), 0);
    await pool.publish({ kind: REPLY_KIND, tags, content }, { quorum: 1, timeoutMs });
  }
}
