// One request on its way, whatever is done with its replies.
import { quoted, RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import { firstTagValue, type Tag } from '../../event/rules.js';
import { ConnectionError, NoRespondersError, VerificationError } from '../errors.js';
import { randomName } from '../group-options.js';
import type { Key } from '../key.js';
import type { Patience } from '../patience.js';
import type { Pool } from '../pool/pool.js';
import type { RelayResult } from '../pool/publication.js';
import {
  ANYONE,
  addressed,
  CLOCK_SLACK_MS,
  CONTROL_KIND,
  keyOf,
  MAX_TIMEOUT_MS,
  onePerPool,
  opened,
  READER_GONE_MS,
  REPLY_KIND,
  REQUEST_KIND,
} from './exchange.js';

export interface RequestOptions extends Patience {
  /** The one key that may answer. Without it, the first answer from anyone is taken. */
  readonly to?: string | undefined;
  readonly urgent?: boolean | undefined;
  /** Seals the request and its replies, so that only this pool's key and `to` can read them. */
  readonly encrypt?: boolean | undefined;
}

export interface CallListener {
  reply(reply: EventRecord): void;
  fail(error: Error): void;
}

/** Cheaper to abort with than the error that would be made otherwise. */
const OVER = new Error('the request is over');

/** A pool hears all its replies on one subscription, so a request costs no round trip to set up. */
const repliesOf = onePerPool((pool, forget) => {
  const [ticket, calls] = [randomName(), new Map<string, CallListener>()];
  // Anyone can put this ticket on a request of their own, but its reply then names them.
  const filter = { kinds: [REPLY_KIND], tags: { ticket: [ticket], p: [keyOf(pool).pubkey] } };
  const ready = pool.subscribe(filter, { isLiveOnly: true, timeoutMs: Infinity });
  const listen = async (): Promise<never> => {
    for await (const reply of await ready) calls.get(firstTagValue(reply.tags, 'e') ?? '')?.reply(reply);
    throw new ConnectionError('the pool was closed');
  };
  listen().catch((error: Error) => {
    forget();
    for (const call of [...calls.values()]) call.fail(error);
  });
  return { ticket, calls, ready };
});

function reachedNobody({ receivers, error }: RelayResult): boolean {
  return receivers === 0 || (error instanceof RelayError && error.code !== 'internal');
}

export class Call {
  readonly #key: Key;
  readonly #to: string;
  readonly #over = new AbortController();
  readonly #replies: ReturnType<typeof repliesOf>;
  /** Proof of work may change it until the request has been taken. */
  #id: string | undefined;
  /** Whether a relay has acknowledged the request. */
  wasTaken = false;

  /** Throws for options that cannot be honoured, and never calls `listener` before it returns. */
  constructor(
    private readonly pool: Pool,
    private readonly options: RequestOptions & { readonly timeoutMs: number },
    private readonly listener: CallListener,
  ) {
    this.#key = keyOf(pool);
    this.#to = options.to ?? ANYONE;
    if (!(options.timeoutMs <= MAX_TIMEOUT_MS)) throw new RangeError(`a request may wait ${MAX_TIMEOUT_MS} ms at most`);
    if (options.encrypt && options.to === undefined)
      throw new TypeError('encrypt needs to, the key to seal the request for');
    options.signal?.throwIfAborted();
    this.#replies = repliesOf(pool);
    pool.chores.begin();
  }

  send(method: string, content: string | Uint8Array, ...more: Tag[]): void {
    this.#send(method, content, more).catch((error: Error) => this.#over.signal.aborted || this.listener.fail(error));
  }

  /** To one server, by the `worker` tag of its chunks, or else to all that may have the request. */
  async tell(tag: Tag, server: string = this.#to, worker: Tag = ['worker', ANYONE]): Promise<void> {
    if (this.#id === undefined) return;
    const tags = [['e', this.#id], ['p', server], worker, tag];
    await this.pool.publish(
      { kind: CONTROL_KIND, tags },
      { quorum: 1, urgent: this.options.urgent, timeoutMs: READER_GONE_MS },
    );
  }

  /** If it is lost, the servers stop when the request expires or its reader stays silent. */
  cancel(server?: string, worker?: Tag): void {
    this.tell(['cancel'], server, worker).catch(() => {});
  }

  /** `failure` is why the caller stops early, which the servers are then told. */
  end(failure?: unknown): void {
    if (this.#over.signal.aborted) return;
    this.#over.abort(OVER);
    if (failure !== undefined && !(failure instanceof NoRespondersError)) this.cancel();
    this.#replies.calls.delete(this.#id ?? '');
    this.pool.chores.end();
  }

  async #send(method: string, message: string | Uint8Array, more: Tag[]): Promise<void> {
    const { urgent, timeoutMs, encrypt = false } = this.options;
    const { ticket, calls, ready } = this.#replies;
    const { signal } = this.#over;
    const expiry = Math.ceil((Date.now() + timeoutMs + CLOCK_SLACK_MS) / 1000);
    const { content, tags: address } = addressed(this.#key, this.#to, message, encrypt);
    const tags = [['c', method], ...address, ['ticket', ticket], ['expiration', String(expiry)], ...more];
    const onSigned = ({ id }: EventRecord): void => {
      calls.delete(this.#id ?? '');
      this.#id = id;
      if (!signal.aborted) calls.set(id, { reply: (reply) => this.#take(reply), fail: this.listener.fail });
    };
    await ready;
    if (signal.aborted) return;
    const options = { quorum: 1, urgent, timeoutMs: Infinity, signal, onSigned };
    const { settled } = await this.pool.publish({ kind: REQUEST_KIND, tags, content }, options);
    this.wasTaken = true;
    if (!(await settled).every(reachedNobody)) return;
    throw new NoRespondersError(`nobody is serving ${quoted(method)}${this.#to === ANYONE ? '' : ` as ${this.#to}`}`);
  }

  #take(reply: EventRecord): void {
    if (this.#to !== ANYONE && reply.pubkey !== this.#to) return;
    const readable = this.options.encrypt ? opened(this.#key, reply) : reply;
    if (readable) this.listener.reply(readable);
    else this.listener.fail(new VerificationError('the reply to an encrypted request is not sealed for this key'));
  }
}
