// Answering requests, alone or as one of a group.
import type { EventRecord } from '../../event/record.js';
import { firstTagValue } from '../../event/rules.js';
import { ConnectionError } from '../errors.js';
import { GROUP_OPTIONS, type GroupOptions, randomName } from '../group-options.js';
import { optionReader } from '../input/options.js';
import { callback, flag, label } from '../input/values.js';
import { whenImpatient } from '../patience.js';
import { Chores } from '../pool/chores.js';
import type { Pool } from '../pool/pool.js';
import { Answer, type RequestHandler } from './answer.js';
import {
  ANYONE,
  CLOCK_SLACK_MS,
  CONTROL_KIND,
  isSealed,
  keyOf,
  MAX_TIMEOUT_MS,
  onePerPool,
  opened,
  REQUEST_KIND,
  tagOf,
} from './exchange.js';

const MAX_OPEN_REQUESTS = 256;
/** The least that a running handler keeps its place, or requests that expire at once would get around the limit. */
const MIN_PLACE_MS = 60_000;
const MAX_EARLY_CANCELS = 1024;

export interface ServeOptions extends GroupOptions {
  /** Refuses the requests that are not encrypted. Those that are get an encrypted answer either way. */
  readonly encrypt?: boolean | undefined;
  /** Told if serving stops because every relay has refused or been dropped. Without it, that is an unhandled rejection. */
  readonly onError?: ((error: Error) => void) | undefined;
}

/** Call it to take no more requests. The handlers that are running go on. */
export interface Server extends AsyncDisposable {
  (): void;
  /** The same, but requests already on their way are answered too, and it resolves once all have been. */
  drain(): Promise<void>;
}

const readOptions = optionReader<ServeOptions>(
  'serve',
  { ...GROUP_OPTIONS, encrypt: flag, onError: callback },
  { guarded: ['group', 'chain', 'encrypt'], ofAllowLists: 'anyone can ask, so have the handler check request.pubkey' },
);

/** What callers say to a pool's running handlers, on one subscription for all its methods. */
const controlsOf = onePerPool((pool, forget) => {
  const [worker, pubkey] = [randomName(), keyOf(pool).pubkey];
  /** By request and caller. */
  const answers = new Map<string, Answer[]>();
  /** A cancel may overtake its request. */
  const cancelled = new Set<string>();
  const filter = { kinds: [CONTROL_KIND], tags: { worker: [worker, ANYONE], p: [pubkey, ANYONE] } };
  const ready = pool.subscribe(filter, { isLiveOnly: true, timeoutMs: Infinity });
  const listen = async (): Promise<void> => {
    for await (const control of await ready) {
      const [key, meant] = [`${firstTagValue(control.tags, 'e')}${control.pubkey}`, tagOf(control, 'worker')];
      const isForAll = meant?.[1] === ANYONE;
      for (const answer of answers.get(key) ?? [])
        if (isForAll || answer.worker[2] === meant?.[2]) answer.heed(control);
      if (isForAll && tagOf(control, 'cancel')) cancelled.add(key);
      if (cancelled.size > MAX_EARLY_CANCELS) cancelled.delete(cancelled.values().next().value as string);
    }
  };
  // A relay that refuses this one costs only streams and cancels, and the callers see that.
  listen()
    .catch(() => {})
    .finally(forget);
  whenImpatient({ signal: pool.closing }, () => {
    for (const answer of [...answers.values()].flat()) answer.abort(new ConnectionError('the pool was closed'));
  });
  let count = 0;
  return {
    answerFor(request: EventRecord): Answer | undefined {
      const key = request.id + request.pubkey;
      if (cancelled.has(key)) return undefined;
      const answer = new Answer(pool, request, ['worker', worker, String(count++)]);
      answers.set(key, [...(answers.get(key) ?? []), answer]);
      return answer;
    },
    release(answer: Answer): void {
      const key = answer.request.id + answer.request.pubkey;
      const others = answers.get(key)?.filter((other) => other !== answer) ?? [];
      if (others.length > 0) answers.set(key, others);
      else answers.delete(key);
    },
  };
});

/**
 * Answers the requests for a method that are meant for the pool's key, or for anyone. If the handler throws, its
 * message is the answer. Resolves, once requests are being heard, with how to stop.
 */
export async function serve(
  pool: Pool,
  method: string,
  handler: RequestHandler,
  given?: ServeOptions,
): Promise<Server> {
  const { onError, encrypt, ...membership } = readOptions(given);
  const key = keyOf(pool);
  callback(handler, 'the handler');
  const filter = { kinds: [REQUEST_KIND], tags: { c: [label(method, 'the method')], p: [key.pubkey, ANYONE] } };
  const controls = controlsOf(pool);
  const requests = await pool.subscribe(filter, { ...membership, isLiveOnly: true });
  /** The requests being answered, each with the time from which a handler that never settles no longer counts. */
  const open = new Map<Answer, number>();
  const chores = new Chores();

  const takePlace = (answer: Answer): void => {
    const now = Date.now();
    for (const [other, until] of open.size >= MAX_OPEN_REQUESTS ? open : []) {
      if (Math.max(until, other.wantedUntil) <= now) open.delete(other);
    }
    if (open.size >= MAX_OPEN_REQUESTS) throw new Error(`${MAX_OPEN_REQUESTS} requests are already being answered`);
    open.set(answer, now + MIN_PLACE_MS);
  };
  const readable = (request: EventRecord): EventRecord => {
    if (encrypt && !isSealed(request)) throw new Error('this server takes only encrypted requests');
    const plain = isSealed(request) ? opened(key, request) : request;
    if (!plain) throw new Error('the request is not sealed for this key');
    return plain;
  };
  const respond = async (answer: Answer): Promise<void> => {
    for (const each of [chores, pool.chores]) each.begin();
    await answer.give(() => {
      takePlace(answer);
      return handler(readable(answer.request), answer);
    });
    open.delete(answer);
    controls.release(answer);
    for (const each of [chores, pool.chores]) each.end();
  };
  const listen = async (): Promise<void> => {
    for await (const request of requests) {
      // Anyone can send a signed request again, so only one that expires soon is acted on.
      const leftMs = request.expiresAt - Date.now();
      const answer = leftMs > 0 && leftMs <= MAX_TIMEOUT_MS + 3 * CLOCK_SLACK_MS && controls.answerFor(request);
      if (answer) void respond(answer);
    }
  };
  const drain = async (): Promise<void> => {
    await requests.drain();
    await listening.catch(() => {});
    await chores.finished();
  };
  pool.services.add(drain);
  const listening = listen().finally(() => pool.services.delete(drain));
  listening.catch(onError);
  return Object.assign(() => requests.close(), { drain, [Symbol.asyncDispose]: drain });
}
