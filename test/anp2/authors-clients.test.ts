// What the ANP2 and Aether authors' own clients and relay expect, beyond their specs.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { Key } from '../../src/client/index.js';
import { relayWith } from '../federation/support.js';
import { call, nostrClient, plain, until } from '../support/doors.js';
import { cleanUp, startRelay } from '../support/relay.js';
import { agent, ids } from './society.js';

const ada = agent('ada');

test("work is declared by a pow tag and a nonce tag, but a message keeps its cipher's nonce", async () => {
  const first = await ada.mine({ kind: 50, tags: [['t', 'x']] }, 4);
  const again = await ada.mine({ kind: 50, tags: [...first.tags, ['t', 'y']] }, 8);
  expect(again.tags).toEqual([
    ['t', 'x'],
    ['t', 'y'],
    ['pow', '8'],
    ['nonce', expect.stringMatching(/^\d+$/)],
  ]);
  expect(again.id).toMatch(/^00/);
  const bob = agent('bob');
  const message = await ada.mine({ kind: 3, ...ada.encrypt(bob.pubkey, 'hello') }, 4);
  expect(message.tags.at(-1)).toEqual(['pow', expect.any(String), '4']);
  expect(Buffer.from(bob.decrypt(message) ?? []).toString()).toBe('hello');
});

test('a peer without /gossip is sent each event in order, but no beat', async () => {
  const events = [1, 1, 1, 1, 11, 1, 1].map((kind, i) => ada.sign({ kind, content: String(i) }));
  const statuses = [[400], [403], [422], [429, 503], [], [], []];
  const posted: string[] = [];
  const server = createServer(async (request, response) => {
    const body = await text(request);
    if (request.url !== '/api/events' || request.headers['content-type'] !== 'application/json')
      return void response.writeHead(405).end();
    const { id, content } = JSON.parse(body);
    posted.push(id);
    response.writeHead(statuses[content].shift() ?? 200).end('{"detail":[]}');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanUp(() => server.close());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/api`;
  const near = await relayWith([{ url, speaks: 'anp2', direction: 'up' }]);
  await Promise.all(events.map((event) => near.client.publish(event)));
  await until(() => posted.length === 8);
  expect(posted).toEqual(ids([0, 1, 2, 3, 3, 3, 5, 6].map((i) => events[i])));
});

test('absent tags and content are empty, but not in Nostr', async () => {
  const { http } = (await startRelay()).urls;
  const statusOf = async (protocol: any, nothing: null | undefined) => {
    const event = { ...plain(Key.generate(protocol).sign({ kind: 1 })), tags: nothing, content: nothing };
    return (await call(http, '/v1/events', { protocol, event })).status;
  };
  const statuses = ['aether', 'anp2', 'nostr'].map((name) =>
    Promise.all([statusOf(name, undefined), statusOf(name, null)]),
  );
  expect((await Promise.all(statuses)).flat()).toEqual([200, 200, 200, 400, 400, 400]);
  expect((await call(http, '/events')).json).toMatchObject([{ tags: [], content: '' }]);
});

test('a HELLO at the Nostr door is told where to go', async () => {
  const { socket, next } = await nostrClient((await startRelay()).urls.http);
  socket.send(JSON.stringify({ type: 'hello', version: 1 }));
  expect(await next()).toEqual(['NOTICE', expect.stringContaining('/v1/ws')]);
});
