import type { Channel } from '../transport/channel.js';

const MAX_MESSAGE_BYTES = 16 * 1024 * 1024;
const DEFAULT_QUIC_PORT = 4433;

/** Checks the URL at once, and returns how to open it. A transport is loaded only when it is used. */
export function dialer(address: string): (signal: AbortSignal) => Promise<Channel> {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  const host = url?.hostname.replace(/^\[|\]$/g, '');
  if (url && host && url.protocol === 'quic:') {
    const port = Number(url.port || DEFAULT_QUIC_PORT);
    return async (signal) => (await import('../transport/quic/client.js')).connectQuic({ host, port, signal });
  }
  if (url?.port && host && url.protocol === 'tcp:') {
    return async (signal) => (await import('../transport/tcp.js')).connectTcp({ host, port: Number(url.port), signal });
  }
  if (url?.protocol === 'ws:' || url?.protocol === 'wss:') {
    if (url.pathname === '/') url.pathname = '/v1/ws';
    const options = { url: url.href, maxMessageBytes: MAX_MESSAGE_BYTES };
    return async (signal) => (await import('../transport/websocket.js')).connectWebSocket({ ...options, signal });
  }
  throw new TypeError(`${JSON.stringify(address)} is not quic://host, tcp://host:port, ws://host or wss://host`);
}
