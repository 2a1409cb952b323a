import { type Context, Hono } from 'hono';
import { parseFilters } from '../../src/event/filter-json.js';
import { isObject, type JsonObject, parseJson } from '../../src/event/json.js';
import { parseEvent, parseProtocol } from '../../src/event/parse.js';
import type { Peer } from '../../src/relay/peer.js';
import type { Relay } from '../../src/relay/relay.js';
import { invalidMessage } from '../../src/wire/messages.js';
import { readBody } from '../common/body.js';
import type { Gateway, HttpEnv } from '../common/gateway.js';
import { withRequestPeer } from '../common/peers.js';
import { refuse } from '../common/refusal.js';
import { sendChunks, sendJson } from '../common/respond.js';
import { signIn } from '../common/signed-request.js';
import { EventStream } from '../common/sse.js';
import { openApi } from './openapi/document.js';
import { queryAnswer } from './paging.js';
import { Registry, type Subscriptions } from './registry.js';
import { SharedRegistry } from './shared-registry.js';

const DOOR = 'http';

export function httpGateway(relay: Relay, version: string, publicUrls: readonly string[]): Gateway {
  const registry: Subscriptions = relay.store.shared ? new SharedRegistry(relay) : new Registry(relay);
  const routes = new Hono<HttpEnv>();

  const withBody = (context: Context<HttpEnv>, work: (body: JsonObject, peer: Peer) => Promise<Response>) =>
    withRequestPeer(relay, DOOR, context, async (peer) => {
      signIn(relay, peer, 'aether', context.env.incoming, publicUrls);
      const body = parseJson(await readBody(context.env.incoming, relay.limits.maxMessageBytes));
      if (!isObject(body)) throw invalidMessage('the body must be a JSON object');
      return work(body, peer);
    });

  routes.post('/v1/events', (context) =>
    withBody(context, async (body, peer) => {
      const event = parseEvent(parseProtocol(body.protocol), 'event' in body ? body.event : body);
      return sendJson(context, { accepted: true, event_id: event.id, status: await peer.published(event) });
    }).catch((error: unknown) => refuse(context, relay.refusalFor(error), { accepted: false })),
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
      return context.json({
        subscription_id: await registry.create(body.subscription_id, body.filters, context.var.address),
      });
    }),
  );

  routes.delete('/v1/subscriptions/:id', async (context) => {
    await registry.delete(context.req.param('id'));
    return context.json({ deleted: true });
  });

  routes.get('/v1/stream', (context) => {
    const id = context.req.query('subscription_id');
    if (id === undefined) throw invalidMessage('subscription_id is missing');
    const stream = new EventStream(relay, DOOR, context);
    signIn(relay, stream.peer, 'aether', context.env.incoming, publicUrls);
    return registry.attach(id, stream, context.req.header('Last-Event-ID'));
  });

  routes.get('/openapi.json', (context) => context.json(openApi(version)));
  return { routes, handOver: () => registry.handOver?.(), close: () => registry.close() };
}
