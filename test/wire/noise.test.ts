import CipherState from 'noise-handshake/cipher.js';
import { afterEach, expect, test, vi } from 'vitest';
import { noiseKeysFrom } from '../../src/wire/noise-keys.js';
import { NoiseXX } from '../../src/wire/noise-xx.js';

const keys = noiseKeysFrom(new Uint8Array(32).fill(3));
const ignore = () => {};

function pair() {
  const [client, relay] = [new NoiseXX(200_000), new NoiseXX(200_000, keys)];
  relay.readHandshake(client.writeHandshake());
  client.readHandshake(relay.writeHandshake());
  relay.open(client.writeHandshake(), ignore);
  return { client, relay };
}

afterEach(() => vi.restoreAllMocks());

test('the public key is that of RFC 7748 §6.1', () => {
  const secret = Buffer.from('77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a', 'hex');
  expect(Buffer.from(noiseKeysFrom(secret).publicKey).toString('hex')).toBe(
    '8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a',
  );
});

test('small frames share a Noise message and a large one spans several', () => {
  const { client, relay } = pair();
  const frames = [...Array.from({ length: 100 }, (_, i) => Buffer.of(i)), Buffer.alloc(150_000, 'large')];
  const sealed = client.seal(frames);
  expect(sealed.map(({ length }) => length)).toEqual([65_535, 65_535, 19_482]);
  const opened: Uint8Array[] = [];
  for (const payload of sealed) relay.open(payload, (frame) => opened.push(frame));
  expect(opened.map((frame, i) => frames[i].equals(frame))).toEqual(frames.map(() => true));
  expect(client.remoteKey).toEqual(keys.publicKey);
});

test('nothing is sealed before there is a key', () => {
  expect(() => new NoiseXX(100).seal([Buffer.from('secret')])).toThrow('not finished');
});

test('a frame over the limit is refused at its first Noise message', () => {
  const { client, relay } = pair();
  expect(() => relay.open(client.seal([Buffer.alloc(200_001)])[0], ignore)).toThrow('over the limit');
});

test('the session ends rather than let its nonce wrap around', () => {
  const { client, relay } = pair();
  const [encrypt, decrypt] = [vi.spyOn(CipherState.prototype, 'encrypt'), vi.spyOn(CipherState.prototype, 'decrypt')];
  const frames = [Buffer.of(1)];
  const [first] = client.seal(frames);
  relay.open(first, ignore);
  for (const spy of [encrypt, decrypt]) spy.mock.contexts[0].setNonce(2 ** 32 - 1);
  relay.open(client.seal(frames)[0], ignore);
  expect(() => client.seal(frames)).toThrow('all its nonces');
  expect(() => relay.open(first, ignore)).toThrow('all its nonces');
});
