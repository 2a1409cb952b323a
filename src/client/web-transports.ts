// The transports that a browser has too. Each is loaded only when it is used.
import type { Dial, Route } from './route/session.js';
import { urlUnder } from './route/urls.js';

const MAX_MESSAGE_BYTES = 16 * 1024 * 1024;

function webSocket(url: URL): Dial {
  if (url.pathname === '/') url.pathname = '/v1/ws';
  const options = { url: url.href, maxMessageBytes: MAX_MESSAGE_BYTES };
  return async (signal) => (await import('../transport/websocket.js')).connectWebSocket({ ...options, signal });
}

function webSocketUnder(relay: URL): Dial {
  return webSocket(new URL(urlUnder(relay, 'v1/ws').href.replace('http', 'ws')));
}

export const TRANSPORTS: Record<string, (url: URL) => Dial | undefined> = {
  'ws:': webSocket,
  'wss:': webSocket,
  'http:': webSocketUnder,
  'https:': webSocketUnder,
};

/** The schemes for which there is more to do than to dial. A browser has none. */
export const ROUTES: Record<string, (url: URL, dial: Dial) => Route> = {};
