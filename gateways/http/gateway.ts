import { type Context, Hono } from 'hono';
import { parseFilters } from '../../src/event/filter/parse.js';
import { isObject, type JsonObject, parseJson } from '../../src/event/json/json.js';
import { parseEvent, parseProtocol } from '../../src/event/json/parse.js';
import { readUsualEvent } from '../../src/event/json/usual.js';
import type { EventRecord } from '../../src/event/record.js';
import type { Peer } from '../../src/relay/peer.js';
import type { Relay } from '../../src/relay/relay.js';
import { invalidMessage } from '../../src/wire/messages.js';
import { readBody } from '../common/body.js';
import type { Gateway, HttpEnv, Shortcut } from '../common/gateway.js';
import { withRequestPeer } from '../common/peers.js';
import { refuse } from '../common/refusal.js';
import { sendChunks, sendJson } from '../common/respond.js';
import { signIn } from '../common/signed-request.js';
import { EventStream } from '../common/sse.js';
import { queryAnswer } from './paging.js';
import { Registry, type Subscriptions } from './registry.js';
import { SharedRegistry } from './shared-registry.js';

const DOOR = 'http';

function parseObject(bytes: Uint8Array): JsonObject {
  const body = parseJson(bytes);
  if (!isObject(body)) throw invalidMessage('the body must be a JSON object');
  return body;
}

async function publish(event: EventRecord, peer: Peer): Promise<JsonObject> {
  return { accepted: true, event_id: event.id, status: await peer.published(event) };
}

function eventIn(body: JsonObject): EventRecord {
  return parseEvent(parseProtocol(body.protocol), 'event' in body ? body.event : body);
}

const NOT_ACCEPTED = { accepted: false };
const PUBLISH: Shortcut = {
  door: DOOR,
  answer: (body, peer) => publish(readUsualEvent('aether', body) ?? eventIn(parseObject(body)), peer),
  refusalFields: () => NOT_ACCEPTED,
};

export function httpGateway(relay: Relay, version: string, publicUrls: readonly string[]): Gateway {
  const registry: Subscriptions = relay.isShared ? new SharedRegistry(relay) : new Registry(relay);
  const routes = new Hono<HttpEnv>();

  const withBody = (context: Context<HttpEnv>, work: (body: JsonObject, peer: Peer) => Promise<Response>) =>
    withRequestPeer(relay, DOOR, context, async (peer) => {
      signIn(relay, peer, 'aether', context.env.incoming, publicUrls);
      return work(parseObject(await readBody(context.env.incoming, relay.limits.maxMessageBytes)), peer);
    });

  routes.post('/v1/events', (context) =>
    withBody(context, async (body, peer) => sendJson(context, await publish(eventIn(body), peer))).catch(
      (error: unknown) => refuse(context, relay.refusalFor(error), NOT_ACCEPTED),
    ),
  );

  routes.post('/v1/query', (context) =>
    withBody(context, (body, peer) => {
      const filters = parseFilters(body.filters, 'query', relay.limits);
      return sendChunks(context, 'application/json', queryAnswer(peer, filters, body.page));
    }),
  );

  routes.post('/v1/subscriptions', (context) =>
    withBody(context, async (body, peer) => {
      peer.admitRequest();
      peer.admitReader();
      return context.json({
        subscription_id: await registry.create(body.subscription_id, body.filters, context.env.address),
      });
    }),
  );

  routes.delete('/v1/subscriptions/:id', (context) =>
    withRequestPeer(relay, DOOR, context, async (peer) => {
      signIn(relay, peer, 'aether', context.env.incoming, publicUrls);
      peer.admitReader();
      await registry.delete(context.req.param('id'));
      return context.json({ deleted: true });
    }),
  );

  routes.get('/v1/stream', (context) => {
    const id = context.req.query('subscription_id');
    if (id === undefined) throw invalidMessage('subscription_id is missing');
    const stream = new EventStream(relay, DOOR, context);
    signIn(relay, stream.peer, 'aether', context.env.incoming, publicUrls);
    stream.peer.admitReader();
    return registry.attach(id, stream, context.req.header('Last-Event-ID'));
  });

  routes.get('/openapi.json', async (context) =>
    context.json((await import('./openapi/document.js')).openApi(version)),
  );
  return {
    routes,
    shortcuts: { '/v1/events': PUBLISH },
    handOver: () => registry.handOver?.(),
    close: () => registry.close(),
  };
}
