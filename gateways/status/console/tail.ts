// The newest stored matches and then live ones, as server-sent events. It is an ordinary subscription of the visitor's.
import type { Context } from 'hono';
import { encodeUtf8 } from '../../../src/event/bytes/platform.js';
import { messageOf } from '../../../src/event/errors.js';
import type { Filter } from '../../../src/event/filter/filter.js';
import { parseFilters } from '../../../src/event/filter/parse.js';
import { isObject, parseJson } from '../../../src/event/json/json.js';
import { PROTOCOLS } from '../../../src/event/rules.js';
import { readTypedFilter } from '../../../src/files/typed-filters.js';
import { HISTORY_HIGH_WATER_BYTES } from '../../../src/relay/peer.js';
import type { Sink } from '../../../src/relay/reading/subscription.js';
import type { Relay } from '../../../src/relay/relay.js';
import { invalidMessage } from '../../../src/wire/messages.js';
import type { HttpEnv } from '../../common/gateway.js';
import { EventStream } from '../../common/sse.js';
import { sessionOver, type Visitor } from './visitors.js';

const [DEFAULT_LIMIT, MAX_LIMIT] = [25, 500];
/** Past these in a second, the tail is a sample: no page could show them all, and the relay need not send them. */
const [MAX_EVENTS, MAX_BYTES] = [100, 1024 * 1024];
const ANP2_MESSAGE_KIND = 3;
const NOTHING = encodeUtf8('{}');

function filterOf(text: string, relay: Relay): Filter {
  try {
    const json = parseJson(encodeUtf8(text));
    if (!isObject(json)) throw new Error('filter must be a JSON object');
    const typed = readTypedFilter({ protocols: PROTOCOLS, ...json }, relay.now());
    return parseFilters(typed, 'query', { defaultLimit: DEFAULT_LIMIT, maxLimit: MAX_LIMIT })[0] as Filter;
  } catch (error) {
    throw invalidMessage(messageOf(error));
  }
}

function sinkFor(stream: EventStream, { kinds, ids }: Filter): Sink {
  let isLive = false;
  let spent = { second: 0, events: 0, bytes: 0, hasSkipped: false };
  const hasRoom = (): boolean => {
    const second = Math.floor(performance.now() / 1000);
    if (second !== spent.second) spent = { second, events: 0, bytes: 0, hasSkipped: false };
    if (spent.events < MAX_EVENTS && spent.bytes < MAX_BYTES && stream.buffered < HISTORY_HIGH_WATER_BYTES) return true;
    if (!spent.hasSkipped) stream.send(NOTHING, 'skipped');
    spent.hasSkipped = true;
    return false;
  };
  return {
    // ANP2 lets anyone fetch its encrypted messages, but who writes to whom is not put on show unasked.
    accept: ({ protocol, kind }) =>
      (protocol !== 'anp2' || kind !== ANP2_MESSAGE_KIND || (kinds ?? ids) !== undefined) && (!isLive || hasRoom()),
    event({ json, protocol }) {
      spent.events++;
      spent.bytes += json.length;
      stream.send(json, protocol);
    },
    caughtUp() {
      isLive = true;
      stream.send(NOTHING, 'live');
    },
    failed: (error) => stream.evict(error),
  };
}

export function tail(relay: Relay, { client, until }: Visitor, context: Context<HttpEnv>): Response {
  const filter = filterOf(context.req.query('filter') ?? '{}', relay);
  const stream = new EventStream(relay, client.door, context);
  for (const pubkey of client.pubkeys) stream.peer.client.pubkeys.add(pubkey);
  stream.peer.subscribe('tail', [filter], sinkFor(stream, filter));
  if (until !== undefined) {
    const timer = setTimeout(() => stream.evict(sessionOver()), until - relay.now()).unref();
    void stream.closed.then(() => clearTimeout(timer));
  }
  return stream.start();
}
