import { once } from 'node:events';
import { createServer, IncomingMessage, type RequestListener, type Server, type ServerResponse } from 'node:http';
import { createServer as createTlsServer, Server as TlsServer } from 'node:https';
import { createRequire } from 'node:module';
import type { AddressInfo } from 'node:net';
import { getRequestListener, type HttpBindings } from '@hono/node-server';
import { Hono } from 'hono';
import { cors } from 'hono/cors';
import type { Gateway, HttpEnv } from '../../gateways/common/gateway.js';
import { errorBody, refuse } from '../../gateways/common/refusal.js';
import { CORS_HEADERS, isPlainPost, takeShortcut } from '../../gateways/common/shortcut.js';
import type { Relay } from '../relay/relay.js';
import { AddressTally } from '../transport/address.js';
import type { Certificate } from '../transport/certificate.js';
import type { Listener } from '../transport/channel.js';
import { webSocketChannel } from '../transport/websocket.js';
import { windowBitsFor } from '../transport/websocket-deflate.js';
import { clientAddress } from './forwarded.js';

// To `import` this CommonJS package, Node would scan each of its files for exports, which leaves megabytes in use.
const { WebSocketServer }: typeof import('ws') = createRequire(import.meta.url)('ws');

/** Longer than the 60 s for which proxies usually keep a connection, so that they close it and not we. */
const KEEP_ALIVE_MS = 65_000;
/** Room for a query string with a thousand authors. */
const MAX_HEADER_BYTES = 80 * 1024;
/** Sockets allowed past a cap on connections, so that a client which meets it is told so and not just dropped. */
const SPARE_SOCKETS = 64;
const MAX_SOUND_HOSTS = 16;
const CLOSE_GRACE_MS = 2000;

/** Some clients, such as Java's, offer `Upgrade: h2c` with ordinary requests, and Node would take each for a WebSocket. */
class WebSocketOnlyRequest extends IncomingMessage {
  declare private offersUpgrade: boolean;

  get upgrade(): boolean {
    return this.offersUpgrade && this.headers.upgrade?.toLowerCase() === 'websocket';
  }

  set upgrade(offered: boolean) {
    this.offersUpgrade = offered;
  }
}

export interface HttpOptions {
  readonly host: string;
  readonly port: number;
  /** Turns TLS on. */
  readonly certificate: Certificate | undefined;
  readonly isProxy: (address: string) => boolean;
  /** Whether WebSocket clients may use permessage-deflate. */
  readonly compression: boolean;
}

function createApp(relay: Relay, gateways: readonly Gateway[]): Hono<HttpEnv> {
  const app = new Hono<HttpEnv>();
  app.options('*', cors({ origin: '*', maxAge: 86_400 }));
  app.get('/healthz', async (context) => {
    const cause = await relay.fault();
    return cause === undefined ? context.json({ status: 'ok' }) : context.json({ status: 'unavailable', cause }, 503);
  });
  for (const { routes } of gateways) if (routes) app.route('/', routes);
  app.notFound((context) => context.json(errorBody('not_found', 'there is no such route'), 404));
  app.onError((error, context) => refuse(context, relay.refusalFor(error)));
  return app;
}

function createListener(relay: Relay, gateways: readonly Gateway[], { isProxy }: HttpOptions): RequestListener {
  const app = createApp(relay, gateways);
  const envOf = (incoming: IncomingMessage, outgoing: ServerResponse): HttpEnv['Bindings'] => ({
    incoming,
    outgoing,
    address: clientAddress(incoming, isProxy),
  });
  const shortcuts = new Map(gateways.flatMap(({ shortcuts }) => Object.entries(shortcuts ?? {})));
  /** A `Host` that the router has not yet passed is left for it to judge. */
  const soundHosts = new Set<string | undefined>();
  const route = getRequestListener(
    (request, bindings) => {
      const { incoming, outgoing } = bindings as HttpBindings;
      if (shortcuts.has(incoming.url ?? '')) {
        if (soundHosts.size === MAX_SOUND_HOSTS) soundHosts.clear();
        soundHosts.add(incoming.headers.host);
      }
      // Not by a middleware, which would put every request through a chain of promises, and make a Response for it.
      if (request.method !== 'OPTIONS')
        for (const header of Object.entries(CORS_HEADERS)) outgoing.setHeader(...header);
      return app.fetch(request, envOf(incoming, outgoing));
    },
    // Its own Response class would replace the host program's, and cannot say that a route has answered by itself.
    { overrideGlobalObjects: false },
  );
  return (incoming, outgoing) => {
    const shortcut = shortcuts.get(incoming.url ?? '');
    if (shortcut && soundHosts.has(incoming.headers.host) && isPlainPost(incoming))
      takeShortcut(relay, shortcut, envOf(incoming, outgoing)).catch(relay.report);
    else void route(incoming, outgoing);
  };
}

/** Serves every gateway's routes and WebSockets on one port. */
export async function listenHttp(options: HttpOptions, relay: Relay, gateways: readonly Gateway[]): Promise<Listener> {
  const { host, port, certificate, isProxy, compression } = options;
  const { limits } = relay;
  const settings = {
    IncomingMessage: WebSocketOnlyRequest,
    headersTimeout: limits.handshakeTimeoutMs,
    requestTimeout: limits.requestTimeoutMs,
    keepAliveTimeout: KEEP_ALIVE_MS,
    connectionsCheckingInterval: 2000,
    maxHeaderSize: MAX_HEADER_BYTES,
    noDelay: true,
  };
  const listener = createListener(relay, gateways, options);
  const tls = certificate && {
    cert: certificate.certPem,
    key: certificate.keyPem,
    handshakeTimeout: limits.handshakeTimeoutMs,
  };
  const server: Server = tls ? createTlsServer({ ...settings, ...tls }, listener) : createServer(settings, listener);
  server.maxConnections = limits.maxConnections + SPARE_SOCKETS;
  const sockets = new AddressTally();
  server.on('connection', (socket) => {
    const address = socket.remoteAddress ?? '';
    if (limits.maxConnectionsPerAddress === 0 || isProxy(address)) return;
    sockets.add(address, 1);
    socket.on('close', () => sockets.add(address, -1));
    if (sockets.of(address) <= limits.maxConnectionsPerAddress + SPARE_SOCKETS) return;
    relay.stats.closed({ door: 'http', address, pubkeys: new Set() }, 'too_many_connections');
    socket.destroy();
  });

  const handlers = new Map(gateways.flatMap(({ sockets }) => Object.entries(sockets ?? {})));
  // This agrees to the first subprotocol offered. None changes a door's language, and a client hangs up if refused.
  const webSockets = new WebSocketServer({
    noServer: true,
    // It is applied while inflating too.
    maxPayload: limits.maxMessageBytes,
    perMessageDeflate: compression && { serverNoContextTakeover: true },
  });
  const isStopping = (): boolean => relay.isStopping;
  server.on('upgrade', (request, socket, head) => {
    const handler = handlers.get(request.url?.split('?')[0] ?? '');
    if (!handler) {
      socket.on('error', () => socket.destroy());
      socket.end('HTTP/1.1 404 Not Found\r\nConnection: close\r\nContent-Length: 0\r\n\r\n', () => socket.destroy());
      return;
    }
    webSockets.handleUpgrade(request, socket, head, (webSocket) => {
      const windowBits = webSocket.extensions
        ? windowBitsFor(request.headers['sec-websocket-extensions'] ?? '')
        : undefined;
      handler(
        webSocketChannel(webSocket, clientAddress(request, isProxy), socket, { windowBits, isStopping }),
        request,
      );
    });
  });

  await once(server.listen({ host, port, backlog: 4096 }), 'listening');
  server.on('error', relay.report);
  return {
    port: (server.address() as AddressInfo).port,
    useCertificate({ certPem: cert, keyPem: key }): void {
      if (server instanceof TlsServer) server.setSecureContext({ cert, key });
    },
    async close(): Promise<void> {
      const cutOff = setTimeout(() => {
        server.closeAllConnections();
        for (const webSocket of webSockets.clients) webSocket.terminate();
      }, CLOSE_GRACE_MS);
      await new Promise((resolve) => server.close(resolve));
      clearTimeout(cutOff);
    },
  };
}
