// Plain clients for the doors on the HTTP port.
import { once } from 'node:events';
import { vi } from 'vitest';
import { WebSocket } from 'ws';
import { parseJson } from '../../src/event/json/json.js';
import type { EventRecord } from '../../src/event/record.js';
import { cleanUp } from './clean-up.js';

export const plain = (event: EventRecord): any => parseJson(event.json);
export const until = <T>(look: () => T | Promise<T>) => vi.waitUntil(look, { interval: 2, timeout: 20_000 });

export async function call(base: string, path: string, body?: unknown, init: RequestInit = {}) {
  const raw = body === undefined || typeof body === 'string' || body instanceof Uint8Array;
  const method = body === undefined ? 'GET' : 'POST';
  const response = await fetch(base + path, { method, body: raw ? body : JSON.stringify(body), ...init });
  const bytes = Buffer.from(await response.arrayBuffer());
  const json: any = response.headers.get('content-type')?.includes('json') ? parseJson(bytes) : undefined;
  return { status: response.status, headers: response.headers, bytes, json };
}

export async function sse(url: string, headers = {}) {
  const stop = new AbortController();
  const response = await fetch(url, { headers, signal: stop.signal });
  const messages: { id?: string; event?: string; data: any }[] = [];
  let held = '';
  const write = (text: string) => {
    const blocks = (held + text).split('\n\n');
    held = blocks.pop() ?? '';
    for (const block of blocks) {
      const { id, event, data } = Object.fromEntries(block.split('\n').map((line) => line.split(/: (.*)/s)));
      if (data) messages.push({ id, event, data: parseJson(data) });
    }
  };
  response.body
    ?.pipeThrough(new TextDecoderStream())
    .pipeTo(new WritableStream({ write }))
    .catch(() => {});
  cleanUp(() => stop.abort());
  const take = (count: number) => until(() => messages.length >= count && messages.splice(0, count));
  return { response, take, close: () => stop.abort() };
}

export async function socketTo(url: string, read: (bytes: Buffer) => any = (bytes) => JSON.parse(String(bytes))) {
  const messages: any[] = [];
  const socket = new WebSocket(url.replace('http', 'ws')).on('message', (bytes: Buffer) => messages.push(read(bytes)));
  cleanUp(() => socket.terminate());
  await once(socket, 'open');
  return { socket, messages, next: () => until(() => messages.shift()) };
}

export async function nostrClient(url: string) {
  const { socket, next } = await socketTo(url);
  const send = (...message: unknown[]) => socket.send(JSON.stringify(message));
  const ask = (...message: unknown[]) => {
    send(...message);
    return next();
  };
  const [, challenge] = await next();
  const request = async (...filters: object[]) => {
    const ids: string[] = [];
    let message = await ask('REQ', 's', ...filters);
    for (; message[0] === 'EVENT'; message = await next()) ids.push(message[2].id);
    return { ids, end: message };
  };
  return {
    socket,
    challenge,
    send,
    ask,
    next,
    request,
    publish: async (event: EventRecord, verb = 'EVENT') => (await ask(verb, plain(event))).slice(2),
    async query(...filters: object[]) {
      const { ids } = await request(...filters);
      send('CLOSE', 's');
      return ids;
    },
  };
}
