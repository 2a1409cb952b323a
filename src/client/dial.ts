import { warnOnce } from '../files/warn-once.js';
import { wrong } from './input/values.js';
import { type Dial, directRoute, type Route } from './route/session.js';
import { ROUTES, TRANSPORTS } from './transports.js';

export function urlText(value: unknown, name: string): string {
  if (typeof value !== 'string' && !(value instanceof URL)) throw wrong(name, 'a URL', value);
  return String(value);
}

/** Checks the URL at once, and returns how to open a bare channel to it. For an http(s) URL that is a WebSocket. */
export function dialer(address: string): Dial {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  const dial = url?.hostname ? TRANSPORTS[url.protocol]?.(url) : undefined;
  if (dial) return dial;
  const forms = Object.keys(TRANSPORTS).map((scheme) => `${scheme}//host${scheme === 'tcp:' ? ':port' : ''}`);
  throw new TypeError(`${JSON.stringify(address)} is not one of ${forms.join(', ')}`);
}

/** Checks the URL at once, and returns how to open a session with it. */
export function routeTo(address: string): Route {
  const [dial, url] = [dialer(address), new URL(address)];
  const extras = [url.username, url.password, url.pathname.slice(1), url.search, url.hash];
  if (['tcp:', 'quic:'].includes(url.protocol) && extras.some(Boolean))
    warnOnce(`a ${url.protocol}// URL has only a host and a port, so the rest is ignored; relayKey pins a relay`);
  return ROUTES[url.protocol]?.(url, dial) ?? directRoute(dial);
}
