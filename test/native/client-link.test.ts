import { once } from 'node:events';
import net from 'node:net';
import { expect, test } from 'vitest';
import { HandshakeError } from '../../src/wire/client-link.js';
import { noiseKeysFrom } from '../../src/wire/noise-keys.js';
import { NoiseXX } from '../../src/wire/noise-xx.js';
import { cleanUp, startRelay } from '../support/relay.js';
import { note } from '../wire/samples.js';
import { frameOf, hex, json, linkTo, parse, rawSocket } from './clients.js';

/** Starts a link to a stand-in for the relay, and returns both ends once HELLO has arrived. */
async function linkToMock(options = {}) {
  const server = net.createServer().listen(0, '127.0.0.1');
  cleanUp(() => server.close());
  await once(server, 'listening');
  const accepted = once(server, 'connection');
  const opening = linkTo(`tcp://127.0.0.1:${server.address().port}`, { format: 'json', ...options });
  const mock = rawSocket((await accepted)[0]);
  return { opening, mock, hello: parse(await mock.next()) };
}

const welcome = (fields) =>
  json({ type: 'welcome', version: 1, format: 'json', noise: { required: false }, ...fields });

test('a pin fails closed on another key, and without Noise', async () => {
  const { urls, noiseKey } = await startRelay({ pow: 3 });
  await expect(linkTo(urls.tcp, { relayKey: 'ab'.repeat(32) })).rejects.toThrow(HandshakeError);
  await expect(linkTo(urls.tcp, { relayKey: noiseKey, noise: false })).rejects.toThrow(HandshakeError);
  expect((await linkTo(urls.tcp, { relayKey: noiseKey.toUpperCase() })).link).toMatchObject({
    relayKey: noiseKey,
    pow: 3,
  });
});

test.each([
  ['no Noise answer', welcome()],
  ['the older exchange', welcome({ noise: { required: true, pubkey: 'ab'.repeat(32) } })],
  ['a forged Noise answer', welcome({ noise: { required: true, pattern: 'XX', message: 'ab'.repeat(96) } })],
  ['a format that was not offered', welcome({ format: 'binary' })],
  ['another version', welcome({ version: 2 })],
  ['another message', json({ type: 'eose', sub_id: 's' })],
  ['no JSON', Buffer.from('HTTP/1.1')],
])('%s fails the handshake, and nothing more is sent', async (_name, answer) => {
  const { opening, mock } = await linkToMock();
  mock.send(answer);
  await expect(opening).rejects.toThrow(HandshakeError);
  expect(await mock.rest).toEqual([]);
});

test('a signal gives up the handshake', async () => {
  const controller = new AbortController();
  const { opening, mock } = await linkToMock({ signal: controller.signal });
  controller.abort(new Error('enough'));
  await expect(opening).rejects.toThrow('enough');
  expect(await mock.rest).toEqual([]);
});

test('a relay that hangs up before WELCOME rejects the link', async () => {
  const { opening, mock } = await linkToMock();
  mock.socket.end();
  await expect(opening).rejects.toThrow('before WELCOME');
});

test.each([
  ['a malformed event', (mock) => mock.send(json({ type: 'event', sub_id: 's', event: {} })), 'invalid_event'],
  ['a frame over 16 MiB', (mock) => mock.socket.write(Buffer.of(1, 0, 0, 1)), 'too_large'],
])('%s closes the link with an error', async (_name, fault, code) => {
  const { opening, mock } = await linkToMock({ noise: false });
  mock.send(welcome());
  const { closed, messages } = await opening;
  fault(mock);
  expect(await closed).toMatchObject({ code });
  expect(messages).toEqual([]);
});

test('plaintext after Noise closes the link', async () => {
  const { opening, mock, hello } = await linkToMock();
  const noise = new NoiseXX(100, noiseKeysFrom(new Uint8Array(32).fill(1)));
  noise.readHandshake(Buffer.from(hello.noise.message, 'hex'));
  mock.send(welcome({ noise: { required: true, pattern: 'XX', message: hex(noise.writeHandshake()) } }));
  const { closed, messages } = await opening;
  mock.send(frameOf('json', { type: 'event', subId: 's', event: note() }));
  expect(await closed).toMatchObject({ message: expect.stringContaining('in the clear') });
  expect(messages).toEqual([]);
});
