import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { RelayError } from '../../src/event/errors.js';
import { NostrRemote } from '../../src/network/federation/nostr-remote.js';
import { deliver } from '../../src/network/federation/remote.js';
import { ItemSet, reconcile } from '../../src/wire/negentropy.js';
import { ada, keyOf } from '../carrier/samples.js';
import { call, until } from '../support/doors.js';
import { idsOf } from '../support/records.js';
import { cleanUp } from '../support/relay.js';
import { relayWith } from './support.js';

const [nostrAda, anp2Ada] = [keyOf('0a', 'nostr'), keyOf('0a', 'anp2')];
const never = new AbortController().signal;
const hasty = { signal: never, backoff: { firstMs: 0, maxMs: 0 } };
const border = { url: '', home: { refused() {} } as any };

/** `refusal` gives the reason for an event that it does not take. */
async function nostrPeer(refusal: (event: any) => string | undefined, maxPayload = 1e6) {
  const taken = new Set<string>();
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0, maxPayload }).on('connection', (socket) =>
    socket
      .on('error', () => {})
      .on('message', (bytes) => {
        const [type, body] = JSON.parse(String(bytes));
        if (type === 'REQ') socket.send(JSON.stringify(['EOSE', body]));
        if (type !== 'EVENT') return;
        const reason = refusal(body);
        if (!reason) taken.add(body.id);
        socket.send(JSON.stringify(['OK', body.id, !reason, reason ?? '']));
      }),
  );
  await once(server, 'listening');
  cleanUp(() => server.close());
  return { url: `ws://127.0.0.1:${(server.address() as AddressInfo).port}`, taken };
}

const pacedMirrorOf = (far: Awaited<ReturnType<typeof relayWith>>, speaks: string, rate: string) =>
  relayWith([{ url: speaks === 'nostr' ? far.nostrUrl : far.urls.quic, speaks, direction: 'down' }], {
    rules: [{ name: 'pace', action: 'limit', rate, per: 'door' }],
  });

test("an outage of an Aether peer's store is waited out however long it lasts", async () => {
  let tries = 0;
  const publish = async () => {
    if (++tries < 100) throw new RelayError('internal', 'the store is down');
  };
  expect([await deliver(border, { publish } as any, ada.sign({ kind: 1 }), hasty), tries]).toEqual([true, 100]);
});

test('an event on which a Nostr relay keeps failing is passed over only once that has stored another', async () => {
  let failures = 0;
  const reasons = { poison: () => `error: failure ${++failures}`, known: () => 'duplicate: have it' } as any;
  const { url } = await nostrPeer(({ content }) => reasons[content]?.());
  const remote = await NostrRemote.open({ url, hungUpOn: [] }, never);
  cleanUp(() => remote.close());
  const send = (content: string, more = {}) =>
    deliver(border, remote, nostrAda.sign({ kind: 1, content }), { ...hasty, ...more });
  expect([await send('poison', { givesUp: true }), failures]).toEqual([false, 21]);
  const sending = send('poison');
  while (failures < 100) await send('known');
  for (let i = 0; !(await Promise.race([sending.then(() => true), send(`new ${i}`).then(() => false)])); i++);
  expect(await sending).toBe(false);
});

test('an event on which a Nostr relay hangs up does not hold up those behind it', async () => {
  const { url, taken } = await nostrPeer(() => undefined, 128 * 1024);
  const near = await relayWith([{ url, speaks: 'nostr', direction: 'up' }]);
  const [huge, ...rest] = [200_000, 100_000, 1].map((size) => nostrAda.sign({ kind: 1, content: 'x'.repeat(size) }));
  for (const event of [huge, ...rest]) await near.client.publish(event);
  await until(() => taken.size === 2 && near.logged.some((line) => line.includes('it hangs up on')));
  expect([...taken].sort()).toEqual(idsOf(rest).sort());
});

test('nor does one that makes a gossip request too large, while a peer that refuses everything loses nothing', async () => {
  const taken: string[] = [];
  let badRequests = 6;
  const server = createServer(async (request, response) => {
    const body = await text(request);
    if (badRequests-- > 0) return void response.writeHead(400).end();
    if (body.length > 10_000) return void response.writeHead(413).end();
    if (body) taken.push(...idsOf(JSON.parse(body)));
    response.end('{"rejected":[]}');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanUp(() => server.close());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const near = await relayWith([{ url, speaks: 'anp2', direction: 'up' }]);
  const events = [1, 2, 20_000, 3, 4].map((size) => anp2Ada.sign({ kind: 1, content: 'x'.repeat(size) }));
  await Promise.all(events.map((event) => near.client.publish(event)));
  await until(() => taken.length === 4);
  expect(taken).toEqual(idsOf(events.toSpliced(2, 1)));
});

test.each(['aether', 'nostr'])('a limit on a peer that speaks %s delays its events and drops none', async (speaks) => {
  const far = await relayWith([]);
  const events = Array.from({ length: 50 }, (_, i) => nostrAda.sign({ kind: 1, content: String(i) }));
  await Promise.all(events.map((event) => far.client.publish(event)));
  const near = await pacedMirrorOf(far, speaks, '20/s');
  await until(() => near.relay.head === events.length);
  expect(await near.ids()).toEqual(idsOf(events).sort());
});

test.each(['aether', 'nostr'])('a relay stops while a limit holds up a peer that speaks %s', async (speaks) => {
  const far = await relayWith([]);
  for (const content of 'abc') await far.client.publish(nostrAda.sign({ kind: 1, content }));
  const near = await pacedMirrorOf(far, speaks, '1/d');
  await until(async () => (await call(near.urls.http, '/metrics')).bytes.includes('rate_limited'));
  await near.close();
  expect(near.relay.head).toBe(1);
});

test('a negentropy peer cannot have the same ids gone through without end', async () => {
  const events = Array.from({ length: 1000 }, (_, i) =>
    nostrAda.sign({ kind: 1, createdAt: BigInt(1000 - i) * 10n ** 9n }),
  );
  const items = await ItemSet.of(Readable.from([events]), () => {});
  const [listsNothing, found] = [
    Buffer.of(0x61, 0, 0, 2, 0),
    { have: new Set<string>(), need: new Set<string>(), compared: 0 },
  ];
  reconcile(items, listsNothing, found);
  expect(found.have.size).toBe(1000);
  expect(() => Array.from({ length: 100 }, () => reconcile(items, listsNothing, found))).toThrow('again and again');
});
