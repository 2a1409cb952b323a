// Node's transports, by URL scheme. Each is loaded only when it is used.
import { negotiatedRoute } from './route/negotiated.js';
import { quicDial, quicOnlyRoute } from './route/quic.js';
import { hostOf } from './route/urls.js';
import { type ROUTES as WEB_ROUTES, TRANSPORTS as WEB_TRANSPORTS } from './web-transports.js';

export const DEFAULT_QUIC_PORT = 4433;

function placeOf(url: URL): { host: string; port: number } {
  return { host: hostOf(url), port: Number(url.port || DEFAULT_QUIC_PORT) };
}

export const TRANSPORTS: typeof WEB_TRANSPORTS = {
  'quic:': (url) => quicDial(placeOf(url)),
  'tcp:': (url) =>
    url.port
      ? async (signal) => (await import('../transport/tcp.js')).connectTcp({ ...placeOf(url), signal })
      : undefined,
  ...WEB_TRANSPORTS,
};

export const ROUTES: typeof WEB_ROUTES = {
  'quic:': quicOnlyRoute,
  'http:': negotiatedRoute,
  'https:': negotiatedRoute,
};
