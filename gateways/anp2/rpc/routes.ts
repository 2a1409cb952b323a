// MCP and A2A, whose code is loaded when they are first used.
import type { Context, Hono } from 'hono';
import { readBody } from '../../common/body.js';
import type { HttpEnv } from '../../common/gateway.js';
import { errorBody } from '../../common/refusal.js';
import { sendJson } from '../../common/respond.js';
import type { ViewRequest } from '../views/view.js';
import type { Identity, Methods } from './json-rpc.js';

/** Answers a request of a reader's, who has been admitted. */
export type Serve = (
  context: Context<HttpEnv>,
  answer: (request: ViewRequest) => Promise<Response>,
) => Promise<Response>;

export function addRpcRoutes(routes: Hono<HttpEnv>, identity: Identity, serve: Serve): void {
  const post = (paths: string[], hasNotifications: boolean, load: () => Promise<Methods>): void => {
    let methods: Promise<Methods> | undefined;
    routes.on('POST', paths, (context) =>
      serve(context, async (request) => {
        const body = await readBody(context.env.incoming, request.anp2.relay.limits.maxMessageBytes);
        const { answerRpc } = await import('./json-rpc.js');
        methods ??= load();
        const answer = await answerRpc(await methods, body, request, hasNotifications);
        return answer ? sendJson(context, answer) : context.body(null, 202);
      }),
    );
  };
  post(['/mcp'], true, async () => (await import('./mcp.js')).mcpMethods(identity));
  post(['/a2a', '/a2a/'], false, async () => (await import('./a2a.js')).a2aMethods(identity));

  // By this status an MCP client knows that there is no stream to open.
  routes.get('/mcp', (context) =>
    context.json(errorBody('invalid_message', 'POST each request; there is no stream'), 405, { Allow: 'POST' }),
  );
  routes.on('GET', ['/.well-known/agent.json', '/.well-known/agent-card.json'], (context) =>
    serve(context, async ({ base }) => sendJson(context, (await import('./card.js')).agentCard(identity, base()))),
  );
}
