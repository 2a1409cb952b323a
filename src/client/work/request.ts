// Asking, for one answer or for many.
import type { EventRecord } from '../../event/record.js';
import { RemoteError, TimeoutError } from '../errors.js';
import { type Content, readContent } from '../input/content.js';
import { ed25519Key } from '../input/keys.js';
import { checkIsNotOptions, optionReader, type Readers } from '../input/options.js';
import { count, flag, label } from '../input/values.js';
import { PATIENCE, whenImpatient } from '../patience.js';
import type { Pool } from '../pool/pool.js';
import { Call, type RequestOptions } from './call.js';
import { ANYONE, tagOf } from './exchange.js';

export const DEFAULT_TIMEOUT_MS = 10_000;
const DEFAULT_GATHERING_MS = 1000;
const MAX_ANSWERS = 10_000;

export interface RequestManyOptions extends RequestOptions {
  /** Stops at this many answers, failures among them, and otherwise at `timeoutMs`, which is 1 s by default. */
  readonly count?: number | undefined;
}

/** The replies in the order that they came. `errors` has the answers of the servers whose handlers threw. */
export type Answers = EventRecord[] & { readonly errors: RemoteError[] };

export const REQUEST_OPTIONS: Readers<RequestOptions> = {
  ...PATIENCE,
  to: (value, name) => (value === ANYONE ? undefined : ed25519Key(value, name)),
  urgent: flag,
  encrypt: flag,
};
export const GUARDED = { guarded: ['to', 'encrypt'] } as const;
const readOptions = optionReader<RequestOptions>('request', REQUEST_OPTIONS, GUARDED);
const readManyOptions = optionReader<RequestManyOptions>('requestMany', { ...REQUEST_OPTIONS, count }, GUARDED);

export function readQuestion(method: string, content: Content, options: unknown): [string, string | Uint8Array] {
  if (options === undefined) checkIsNotOptions(content, REQUEST_OPTIONS, "a request's content");
  return [label(method, 'the method'), readContent(content)];
}

export function failureIn(reply: EventRecord): RemoteError | undefined {
  return tagOf(reply, 'error') && new RemoteError(reply.text, { pubkey: reply.pubkey });
}

/** Resolves with the reply. Nothing is stored, so a request reaches only those who are serving just then. */
export function request(
  pool: Pool,
  method: string,
  content: Content = '',
  given?: RequestOptions,
): Promise<EventRecord> {
  return new Promise((resolve, reject) => {
    const options = { timeoutMs: DEFAULT_TIMEOUT_MS, ...readOptions(given) } as RequestOptions & { timeoutMs: number };
    const asked = readQuestion(method, content, given);
    const fail = (error: Error): void => {
      stopWaiting();
      call.end(error);
      reject(error);
    };
    const reply = (event: EventRecord): void => {
      const failure = failureIn(event);
      stopWaiting();
      call.end();
      if (failure) reject(failure);
      else resolve(event);
    };
    const call = new Call(pool, options, { reply, fail });
    const stopWaiting = whenImpatient(options, fail);
    call.send(...asked);
  });
}

/** Gathers the answer of every server, or of one in each group, until there are `count` or the time is up. */
export function requestMany(
  pool: Pool,
  method: string,
  content: Content = '',
  given?: RequestManyOptions,
): Promise<Answers> {
  return new Promise((resolve, reject) => {
    const options = { timeoutMs: DEFAULT_GATHERING_MS, ...readManyOptions(given) } as RequestManyOptions & {
      timeoutMs: number;
    };
    const asked = readQuestion(method, content, given);
    const answers = Object.defineProperty([] as EventRecord[], 'errors', { value: [] }) as Answers;
    const finish = (error?: Error): void => {
      stopWaiting();
      call.end(error);
      if (error) reject(error);
      else resolve(answers);
    };
    const reply = (event: EventRecord): void => {
      const failure = failureIn(event);
      if (failure) answers.errors.push(failure);
      else answers.push(event);
      const heard = answers.length + answers.errors.length;
      if (heard === options.count) finish();
      else if (heard > MAX_ANSWERS) finish(new RangeError(`more than ${MAX_ANSWERS} answers came; give a count`));
    };
    const call = new Call(pool, options, { reply, fail: finish });
    const stopWaiting = whenImpatient(options, (reason) => {
      if (options.signal?.aborted) finish(reason);
      // An empty list would pass for nobody having answered.
      else
        finish(call.wasTaken || answers.length > 0 ? undefined : new TimeoutError('no relay took the request in time'));
    });
    call.send(...asked);
  });
}
