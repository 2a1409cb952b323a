import { type Context, Hono } from 'hono';
import { type JsonObject, parseJson } from '../../src/event/json/json.js';
import { parseEvent } from '../../src/event/json/parse.js';
import type { EventRecord } from '../../src/event/record.js';
import type { Peer } from '../../src/relay/peer.js';
import type { Anp2 } from '../../src/society/anp2.js';
import { DOOR } from '../../src/society/government/visibility.js';
import type { Reader } from '../../src/society/reader.js';
import { readBody } from '../common/body.js';
import type { HttpEnv } from '../common/gateway.js';
import { withRequestPeer } from '../common/peers.js';
import { ownUrls } from '../common/places.js';
import { refuse } from '../common/refusal.js';
import { sendJson } from '../common/respond.js';
import { signIn } from '../common/signed-request.js';
import { EventStream } from '../common/sse.js';
import { CBOR_TYPE, decodeCbor } from './cbor.js';
import { dryRun } from './dry-run.js';
import { EVENT_ROUTES, type Route } from './event-routes.js';
import { hexKey, parseLens } from './filter.js';
import { GOSSIP, takeGossip } from './gossip.js';
import { publish, spelledError } from './publish.js';
import { sendValue, wantsCbor } from './render.js';
import type { Identity } from './rpc/json-rpc.js';
import { addRpcRoutes, type Serve } from './rpc/routes.js';
import { Stream } from './streams.js';
import { AGENT } from './views/agent.js';
import { BRANCHES } from './views/branches.js';
import { CAPABILITY_SEARCH } from './views/capability-search.js';
import { DIRECTORIES } from './views/directories.js';
import { DISCOVERY } from './views/discovery.js';
import { FUNDING } from './views/funding.js';
import { GOVERNANCE } from './views/governance.js';
import { REGISTRY } from './views/registry.js';
import { TASKS } from './views/tasks.js';
import { TRUST } from './views/trust.js';
import type { Views } from './views/view.js';

const VIEWS: Views = {
  ...DIRECTORIES,
  ...CAPABILITY_SEARCH,
  ...AGENT,
  ...TASKS,
  ...TRUST,
  ...DISCOVERY,
  ...REGISTRY,
  ...FUNDING,
  ...GOVERNANCE,
  ...BRANCHES,
  ...GOSSIP,
};

/** A parameter that is given several times becomes a list. */
function queryOf(context: Context): JsonObject {
  const entries = Object.entries(context.req.queries());
  return Object.fromEntries(entries.map(([name, values]) => [name, values.length === 1 ? values[0] : values]));
}

/** The first public URL that is not QUIC's or TCP's, or else the address that the request came to. */
function baseOf({ env }: Context<HttpEnv>, publicUrls: readonly string[]): string {
  const url = ownUrls(env.incoming, publicUrls).find((each) => /^(http|ws)s?:/i.test(each)) as string;
  return url.replace(/^ws/i, 'http').replace(/\/+$/, '');
}

export function anp2Routes(anp2: Anp2, identity: Identity): Hono<HttpEnv> {
  const { relay, society } = anp2;
  const routes = new Hono<HttpEnv>();
  const readerOf = (context: Context<HttpEnv>, peer: Peer, query: JsonObject): Reader => {
    const agent = signIn(relay, peer, 'anp2', context.env.incoming, anp2.options.publicUrl);
    // Counts and weights are answered without reading an event.
    peer.admitReader();
    return anp2.readerOf(peer, parseLens(query, agent));
  };
  const read = (context: Context<HttpEnv>, route: Route): Promise<Response> =>
    withRequestPeer(relay, DOOR, context, async (peer) => {
      const query = queryOf(context);
      await relay.sync();
      await society.tick();
      return route(context, readerOf(context, peer, query), query, anp2);
    });
  const serve: Serve = (context, answer) =>
    read(context, (_, reader, query) => {
      reader.peer.admitRequest();
      const { agent, id, name = '' } = context.req.param();
      const subject = agent ? hexKey(agent, 'agent_id') : id ? hexKey(id, 'an event id') : name;
      const setHeader = (header: string, value: string): unknown => context.env.outgoing.setHeader(header, value);
      return answer({ anp2, reader, query, subject, setHeader, base: () => baseOf(context, anp2.options.publicUrl) });
    });

  routes.onError((error, context) => {
    const refusal = relay.refusalFor(error);
    return refuse(context, refusal, spelledError(refusal));
  });

  const post = (path: string, answerTo: (body: unknown, peer: Peer) => Promise<unknown>): void => {
    routes.post(path, (context) =>
      withRequestPeer(relay, DOOR, context, async (peer) => {
        signIn(relay, peer, 'anp2', context.env.incoming, anp2.options.publicUrl);
        const body = await readBody(context.env.incoming, relay.limits.maxMessageBytes);
        const isCbor =
          path.endsWith('/cbor') || context.req.header('Content-Type')?.toLowerCase().startsWith(CBOR_TYPE);
        const answer = await answerTo(isCbor ? decodeCbor(body) : parseJson(body), peer);
        return wantsCbor(context) ? sendValue(context, answer) : sendJson(context, answer);
      }),
    );
  };
  for (const path of ['/events', '/events/cbor'])
    post(path, (body, peer) => publish(anp2, parseEvent('anp2', body), peer));
  post('/gossip', (body, peer) => takeGossip(anp2, peer, body));
  post('/events/dry-run', async (body, peer) => {
    peer.admitRequest();
    return dryRun(relay, body);
  });

  for (const [path, route] of Object.entries(EVENT_ROUTES)) routes.get(path, (context) => read(context, route));
  for (const [path, view] of Object.entries(VIEWS))
    routes.get(path, (context) => serve(context, async (request) => sendValue(context, await view(request))));
  addRpcRoutes(routes, identity, serve);

  routes.get('/stream', (context) => {
    const [filter, stream] = [queryOf(context), new EventStream(relay, DOOR, context)];
    const outlet = {
      send: (json: Uint8Array, logged?: EventRecord) => stream.send(json, undefined, logged && relay.cursorOf(logged)),
      failed: stream.evict.bind(stream),
    };
    // Live only, so that every id is a cursor in log order from which a client can resume.
    const after = context.req.header('Last-Event-ID') || undefined;
    new Stream(anp2, readerOf(context, stream.peer, filter), 'stream', outlet, { filter, limit: 'live only', after });
    return stream.start();
  });

  routes.get('/health', (context) => context.json({ status: 'ok' }));
  return routes;
}
