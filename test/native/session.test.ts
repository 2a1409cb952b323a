import { beforeAll, describe, expect, test } from 'vitest';
import { PROTOCOLS } from '../../src/event/rules.js';
import { FORMATS } from '../../src/wire/messages.js';
import { startRelay } from '../support/relay.js';
import { note } from '../wire/samples.js';
import { frameOf, hex, json, linkTo, parse, rawClient } from './clients.js';

let relay;
beforeAll(async () => {
  relay = await startRelay();
});

describe.each(['quic', 'tcp', 'ws'])('%s', (transport) => {
  describe.each(FORMATS)('%s', (format) => {
    test.each([true, false])('noise %s: events of every protocol reach another session in order', async (noise) => {
      const options = { format, noise, relayKey: noise ? relay.noiseKey : undefined };
      const [reader, writer] = [
        await linkTo(relay.urls[transport], options),
        await linkTo(relay.urls[transport], options),
      ];
      expect(reader.link).toMatchObject({ format, relayKey: options.relayKey, limits: { max_event_bytes: 2 ** 20 } });
      reader.link.send({ type: 'subscribe', subId: 's', filters: { protocols: PROTOCOLS, '#t': ['test'] } });
      expect(await reader.take(2)).toMatchObject([
        { type: 'subscribed' },
        { type: 'eose', cursor: expect.any(String) },
      ]);

      const events = [
        note({ content: Buffer.alloc(200_000, 0xff) }),
        ...Array.from({ length: 60 }, (_, i) => note({ content: `héllo 🌍 ${i}` }, PROTOCOLS[i % 3])),
      ];
      for (const event of events) writer.link.send({ type: 'publish', event });
      expect(await writer.take(events.length)).toEqual(
        events.map(({ id }) => ({ type: 'ack', eventId: id, status: 'stored' })),
      );
      const delivered = await reader.take(events.length);
      expect(delivered.map(({ event }) => hex(event.bytes))).toEqual(events.map(({ bytes }) => hex(bytes)));

      writer.link.send({
        type: 'subscribe',
        subId: 'r',
        filters: { protocols: PROTOCOLS },
        after: delivered.at(-2).cursor,
      });
      expect(await writer.take(3)).toMatchObject([{}, { event: { id: events.at(-1).id } }, { type: 'eose' }]);
    });
  });
});

test.each(FORMATS)('%s: every request is answered in order, refused or not', async (format) => {
  const { link, take } = await linkTo(relay.urls.tcp, { format });
  const [good, forged] = [note(), note()];
  forged.sigBytes[0] ^= 1;
  link.send({ type: 'publish', event: good });
  link.send({ type: 'unsubscribe', subId: 'none' });
  link.send({ type: 'publish', event: forged });
  link.send({ type: 'subscribe', subId: 'lost', filters: {}, after: 'nowhere' });
  link.send({ type: 'publish', event: good });
  expect(await take(5)).toMatchObject([
    { status: 'stored' },
    { code: 'subscription_not_found', subId: 'none' },
    { code: 'validation_failed', eventId: forged.id },
    { code: 'invalid_message', subId: 'lost' },
    { status: 'duplicate' },
  ]);
});

test('a malformed filter, which has no binary form, is refused by the link', async () => {
  const { link, take } = await linkTo(relay.urls.tcp);
  link.send({ type: 'subscribe', subId: 's', filters: { kinds: 1 } });
  expect(await take()).toMatchObject([{ code: 'invalid_message', subId: 's' }]);
});

test('a refused subscription ends the one that had its id', async () => {
  const { link, take } = await linkTo(relay.urls.tcp, { format: 'json' });
  link.send({ type: 'subscribe', subId: 's', filters: {} });
  await take(2);
  link.send({ type: 'subscribe', subId: 's', filters: { kind: [1] } });
  link.send({ type: 'publish', event: note() });
  expect(await take(2)).toMatchObject([
    { code: 'invalid_message', subId: 's', message: expect.stringContaining('"kind"') },
    { type: 'ack' },
  ]);
});

test('history larger than the backlog limit waits for a paused reader', async () => {
  const { urls } = await startRelay();
  const { link, take } = await linkTo(urls.tcp);
  for (let i = 0; i < 40; i++) link.send({ type: 'publish', event: note({ content: Buffer.alloc(1_000_000) }) });
  await take(40);
  link.pause();
  link.send({ type: 'subscribe', subId: 's', filters: { limit: 40 } });
  setTimeout(link.resume, 200);
  expect((await take(42)).at(-1)).toMatchObject({ type: 'eose' });
});

test('a live subscriber that falls too far behind is told so and closed', async () => {
  const [reader, writer] = [await linkTo(relay.urls.tcp), await linkTo(relay.urls.tcp)];
  for (let i = 0; i < 40; i++) reader.link.send({ type: 'subscribe', subId: `s${i}`, filters: { kinds: [20_001] } });
  await reader.take(80);
  writer.link.send({ type: 'publish', event: note({ kind: 20_001, content: Buffer.alloc(1_000_000) }) });
  await reader.closed;
  expect(reader.messages.at(-1)).toMatchObject({ code: 'slow_consumer' });
  expect(await writer.take()).toMatchObject([{ status: 'forwarded' }]);
});

test('HELLO may be left out, and a client that stops sending still gets its answers', async () => {
  const client = await rawClient(relay.urls.tcp);
  client.send(...Array.from({ length: 50 }, () => frameOf('json', { type: 'publish', event: note() })));
  client.socket.end();
  expect((await client.rest).map((frame) => parse(frame).status)).toEqual(Array(50).fill('stored'));
});

test.each([
  [['json', 'flatbuffers', 'binary'], 'binary'],
  [['json', 'flatbuffers'], 'flatbuffers'],
  [['morse'], 'json'],
])('of %j the relay picks %s', async (formats, format) => {
  const client = await rawClient(relay.urls.tcp);
  client.send(json({ type: 'hello', version: 1, formats }));
  expect(parse(await client.next())).toMatchObject({ type: 'welcome', format, noise: { required: false }, pow: 0 });
});

test('at shutdown a client gets its acks, then the reason', async () => {
  const running = await startRelay();
  const { link, take, messages, closed } = await linkTo(running.urls.tcp);
  for (let i = 0; i < 200; i++) link.send({ type: 'publish', event: note() });
  await take();
  await running.close();
  await closed;
  expect(messages[0]).toMatchObject({ type: 'ack' });
  expect(messages.at(-1)).toMatchObject({ message: 'the relay is shutting down', eventId: undefined });
});
