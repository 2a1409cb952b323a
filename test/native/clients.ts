import { once } from 'node:events';
import net from 'node:net';
import { vi } from 'vitest';
import { FrameReader } from '../../src/transport/framing.js';
import { connectQuic } from '../../src/transport/quic/client.js';
import { connectTcp } from '../../src/transport/tcp.js';
import { connectWebSocket } from '../../src/transport/websocket.js';
import { openLink } from '../../src/wire/client-link.js';
import { cleanUp } from '../support/relay.js';
import { framesOf, joinFrames } from '../wire/frames.js';

export const json = (value) => Buffer.from(JSON.stringify(value));
export const hex = (bytes) => Buffer.from(bytes).toString('hex');
export const parse = (frame) => JSON.parse(Buffer.from(frame).toString());
export const frameOf = (format, message) => framesOf(format, [message])[0];

/** Waits for `count` items and removes them. */
async function take(items, count) {
  await vi.waitUntil(() => items.length >= count, { interval: 2, timeout: 20_000 });
  return items.splice(0, count);
}

function channelTo(url) {
  const { protocol, hostname, port } = new URL(url);
  if (protocol === 'ws:') return connectWebSocket({ url: new URL('/v1/ws', url), maxMessageBytes: 2 ** 24 });
  return (protocol === 'quic:' ? connectQuic : connectTcp)({ host: hostname, port: Number(port) });
}

export async function linkTo(url, options = {}) {
  const messages: any[] = [];
  let onClosed;
  const closed = new Promise((resolve) => {
    onClosed = resolve;
  });
  const handler = { message: (message) => messages.push(message), closed: onClosed };
  const link = await openLink(await channelTo(url), { format: 'binary', noise: true, ...options }, handler);
  cleanUp(() => link.close());
  return { link, messages, closed, take: (count = 1) => take(messages, count) };
}

/** Frames on a TCP socket and nothing more, for sending what no link would. */
export function rawSocket(socket) {
  const frames: Uint8Array[] = [];
  const reader = new FrameReader(2 ** 24);
  socket.on('data', (chunk) => reader.push(chunk, (frame) => frames.push(Buffer.from(frame)))).on('error', () => {});
  cleanUp(() => socket.destroy());
  return {
    socket,
    send: (...sent) => socket.write(joinFrames(sent)),
    next: async () => (await take(frames, 1))[0],
    /** The frames not yet taken, once the other side has closed. */
    rest: new Promise<Uint8Array[]>((resolve) => socket.on('close', () => resolve(frames))),
  };
}

export async function rawClient(url) {
  const socket = net.connect(Number(new URL(url).port), '127.0.0.1');
  await once(socket, 'connect');
  return rawSocket(socket);
}
