import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { WebSocket } from 'ws';
import { concat } from '../src/event/bytes.js';
import { encodeUtf8 } from '../src/event/platform.js';
import type { EventRecord } from '../src/event/record.js';
import { CONNECTIONS, IN_FLIGHT, ingestRate, type Publish } from './load.js';
import type { Addresses } from './relay-process.js';

/** HTTP/1.1 has one request under way on a connection, so it needs more of them. */
const HTTP_CONNECTIONS = 64;
const [OPEN, CLOSE] = [encodeUtf8('["EVENT",'), encodeUtf8(']')];

function nostrPublisher(socket: WebSocket): Publish {
  const waiting = new Map<string, (refusal: string) => void>();
  socket.on('message', (data) => {
    const [type, id, , message] = JSON.parse(String(data));
    if (type === 'OK') waiting.get(id)?.(message);
    waiting.delete(id);
  });
  return (event) =>
    new Promise((resolve, reject) => {
      waiting.set(event.id, (refusal) => (refusal ? reject(new Error(refusal)) : resolve()));
      socket.send(concat([OPEN, event.json, CLOSE]), { binary: false });
    });
}

export async function nostrIngest(relay: Addresses, events: EventRecord[]): Promise<number> {
  const sockets = Array.from({ length: CONNECTIONS }, () => new WebSocket(new URL('/', relay.ws)));
  await Promise.all(sockets.map((socket) => once(socket, 'open')));
  try {
    return await ingestRate(events, sockets.map(nostrPublisher), IN_FLIGHT);
  } finally {
    for (const socket of sockets) socket.close();
  }
}

export async function httpIngest(url: string, events: EventRecord[]): Promise<number> {
  const agent = new Agent({ keepAlive: true });
  const post: Publish = async (event) => {
    const [response] = await once(request(url, { method: 'POST', agent }).end(event.json), 'response');
    let answer = '';
    for await (const chunk of response) answer += chunk;
    if (!answer.includes('"stored"')) throw new Error(answer);
  };
  try {
    return await ingestRate(events, [post], HTTP_CONNECTIONS);
  } finally {
    agent.destroy();
  }
}
