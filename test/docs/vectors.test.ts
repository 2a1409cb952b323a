// The test vectors are read from docs/protocol.md, so that the page cannot drift from the code.
import { hkdfSync } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import curve from 'noise-handshake/dh.js';
import { afterEach, expect, test, vi } from 'vitest';
import { blake3 } from '../../src/event/bytes/platform.js';
import { parseJson } from '../../src/event/json/json.js';
import { parseEvent } from '../../src/event/json/parse.js';
import { createSigner, signEvent } from '../../src/event/sign.js';
import { framed } from '../../src/transport/framing.js';
import { CipherState } from '../../src/wire/cipher-state.js';
import { readReplies, readRequests } from '../../src/wire/codec.js';
import { wrapNoise } from '../../src/wire/envelope.js';
import { noiseKeysFrom } from '../../src/wire/noise-keys.js';
import { NoiseXX } from '../../src/wire/noise-xx.js';
import { frameOf, hex, parse, rawClient } from '../native/clients.js';
import { startRelay, tempFolder } from '../support/relay.js';
import { sealed } from '../wire/frames.js';

const page = readFileSync('docs/protocol.md', 'utf8');
const eventJson = /^```json\n(\{\n {2}"event_id".*?)^```/ms.exec(page)[1];
const event = parseEvent('aether', parseJson(Buffer.from(eventJson)));

const blocks = [...page.matchAll(/^```text\n(.*?)^```/gms)].map(([, block]) => block.replace(/#.*/g, '')).join('');
const written = new Map([...blocks.matchAll(/^(\w+) *=(.*(?:\n .*)*)/gm)].map(([, name, pieces]) => [name, pieces]));

/** The bytes of a value, in the notation that the page explains. */
function vector(name: string): Buffer {
  if (!written.has(name)) throw new Error(`the page has no vector ${name}`);
  const digits = written
    .get(name)
    .replace(/<(\w+)>/g, (_, other) => hex(vector(other)))
    .replace(/'(.*?)'/g, (_, text) => hex(text))
    .replace(/\s/g, '');
  expect(digits, name).toMatch(/^([0-9a-f]{2})+$/);
  return Buffer.from(digits, 'hex');
}

const withoutLength = (name: string) => vector(name).subarray(4);
const expectVector = (bytes: Uint8Array, name: string) => expect(hex(bytes), name).toBe(hex(vector(name)));

/** The next key pairs that would be random have these secrets instead. */
function fixKeys(...names: string[]) {
  const generate = curve.generateKeyPair;
  vi.spyOn(curve, 'generateKeyPair').mockImplementation((secret) => generate(secret ?? vector(names.shift())));
}

afterEach(() => vi.restoreAllMocks());

async function connectToRelay() {
  const noiseKey = join(tempFolder(), 'noise.key');
  writeFileSync(noiseKey, hex(vector('relay_static_secret')), { mode: 0o600 });
  const client = await rawClient((await startRelay({ noiseKey })).urls.tcp);
  fixKeys('relay_ephemeral_secret');
  return (...names: string[]) => {
    for (const name of names) client.socket.write(vector(name));
    return client.next();
  };
}

test('the event is what its seed signs, and its id hashes the bytes shown', () => {
  const body = { kind: 1, createdAt: event.createdAt, tags: [['t', 'demo']], content: 'hello' };
  expect(hex(signEvent(createSigner('aether', Buffer.alloc(32, 7)), body).bytes)).toBe(hex(event.bytes));
  expect(hex(blake3(vector('id_input')))).toBe(event.id);
});

test('every frame begins with its length', () => {
  const names = [...written.keys()].filter((name) => name.endsWith('_frame'));
  expect(names).toHaveLength(14);
  for (const name of names) expectVector(framed(withoutLength(name)), name);
});

test('the binary frames are written and read as shown', () => {
  const ack = { type: 'ack', eventId: event.id, status: 'stored' };
  expectVector(framed(frameOf('binary', { type: 'publish', event })), 'publish_frame');
  expectVector(framed(frameOf('binary', ack)), 'ack_frame');
  expectVector(framed(frameOf('binary', { type: 'will', event: null })), 'withdraw_frame');
  expectVector(framed(frameOf('binary', { type: 'withdrawn' })), 'withdrawn_frame');
  const published = readRequests('binary', withoutLength('publish_frame'));
  expect(published.map((request) => hex(request.event.bytes))).toEqual([hex(event.bytes)]);
  expect(readReplies('binary', withoutLength('ack_frame'))).toEqual([ack]);
});

test("the client's side of Noise XX gives the messages, the hash and the keys shown", () => {
  fixKeys('client_static_secret', 'client_ephemeral_secret');
  const client = new NoiseXX(1000);
  expectVector(client.writeHandshake(), 'message_1');
  client.readHandshake(vector('message_2'));
  expectVector(client.remoteKey, 'relay_static_public');
  const third = client.writeHandshake();
  expectVector(third, 'message_3');
  expectVector(framed(wrapNoise('binary', third)), 'message_3_frame');
  expect(client.handshakeHash).toBe(hex(vector('handshake_hash')));
  expect(String(vector('prologue'))).toBe('aether/1');

  const [sending, receiving] = ['client', 'relay'].map((side) => new CipherState(vector(`${side}_sending_key`)));
  const exchanges = [
    ['publish_frame', 'ack_frame'],
    ['withdraw_frame', 'withdrawn_frame'],
  ];
  for (const [nonce, [request, answer]] of exchanges.entries()) {
    expectVector(sealed(client, [withoutLength(request)])[0], `client_transport_${nonce}`);
    expectVector(sending.encrypt(vector(request)), `client_transport_${nonce}`);
    expectVector(receiving.decrypt(vector(`relay_transport_${nonce}`)), answer);
  }
});

test('a relay answers the Noise XX session byte for byte', async () => {
  const exchange = await connectToRelay();
  expect(parse(await exchange('hello_frame'))).toMatchObject(parse(withoutLength('welcome_frame')));
  expectVector(framed(await exchange('message_3_frame', 'client_0_frame')), 'relay_0_frame');
  expectVector(framed(await exchange('client_1_frame')), 'relay_1_frame');
});

test('a relay answers the session with the older key exchange byte for byte', async () => {
  const keys = noiseKeysFrom(vector('client_ephemeral_secret'));
  expectVector(keys.publicKey, 'older_client_public');
  expectVector(curve.dh(vector('older_relay_public'), keys), 'older_shared_secret');
  expectVector(new Uint8Array(hkdfSync('sha256', vector('older_shared_secret'), '', 'aether-noise', 32)), 'older_key');

  const exchange = await connectToRelay();
  expect(parse(await exchange('older_hello_frame'))).toMatchObject({
    format: 'json',
    noise: { required: true, pubkey: hex(vector('older_relay_public')) },
  });
  expectVector(framed(await exchange('older_client_frame')), 'older_relay_frame');
});
