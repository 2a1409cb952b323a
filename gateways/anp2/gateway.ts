import { Hono } from 'hono';
import { parseJson } from '../../src/event/json/json.js';
import { parseEvent } from '../../src/event/json/parse.js';
import { readUsualEvent } from '../../src/event/json/usual.js';
import type { Anp2 } from '../../src/society/anp2.js';
import { DOOR } from '../../src/society/government/visibility.js';
import type { Gateway, HttpEnv, Shortcut } from '../common/gateway.js';
import { publish, spelledError } from './publish.js';
import { anp2Routes } from './routes.js';
import type { Identity } from './rpc/json-rpc.js';
import { serveSubscribe } from './socket.js';

export function anp2Gateway(anp2: Anp2, identity: Identity): Gateway {
  const routes = anp2Routes(anp2, identity);
  const subscribe: NonNullable<Gateway['sockets']>[string] = (channel, request) =>
    serveSubscribe(anp2, channel, request);
  const publishing: Shortcut = {
    door: DOOR,
    answer: (body, peer) => publish(anp2, readUsualEvent('anp2', body) ?? parseEvent('anp2', parseJson(body)), peer),
    refusalFields: spelledError,
  };
  return {
    shortcuts: { '/events': publishing, '/api/events': publishing },
    routes: new Hono<HttpEnv>().route('/', routes).route('/api', routes),
    sockets: { '/subscribe': subscribe, '/api/subscribe': subscribe },
  };
}
