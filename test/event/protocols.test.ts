import * as ed from '@noble/ed25519';
import { blake3 } from '@noble/hashes/blake3.js';
import { sha256 } from '@noble/hashes/sha2.js';
import canonicalize from 'canonicalize';
import fc from 'fast-check';
import { verifyEvent } from 'nostr-tools/pure';
import { expect, test } from 'vitest';
import { parseJson } from '../../src/event/json/json.js';
import { parseEvent } from '../../src/event/json/parse.js';
import { loadBcrypto, loadTinySecp256k1 } from '../../src/event/nostr/schnorr.js';
import { EventRecord } from '../../src/event/record.js';
import { PROTOCOLS } from '../../src/event/rules.js';
import { author, forge, SECOND } from '../support/records.js';

const ada = author('ada');
const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');
const jsonOf = (event: EventRecord): any => parseJson(event.json);
const text = fc.oneof(fc.string({ unit: 'binary' }), fc.constantFrom('\ufeffmark', '"created_at":1234567890123456789'));
const bodies = fc.record({
  kind: fc.nat(39_999),
  createdAt: fc.nat().map((seconds) => BigInt(seconds) * SECOND),
  tags: fc.array(fc.array(text, { maxLength: 3 }).map((values) => ['t', ...values])),
  content: text,
});

test.each(PROTOCOLS)('a %s event survives its JSON and its record', (protocol) => {
  const signer = author('ada', protocol);
  fc.assert(
    fc.property(bodies, (body) => {
      const event = new EventRecord(parseEvent(protocol, jsonOf(signer.sign(body))).bytes);
      const { kind, createdAt, tags, text: content } = event;
      expect({ kind, createdAt, tags, content }).toEqual({ ...body });
      expect([event.hasValidId(), event.hasValidSignature(), forge(event).hasValidSignature()]).toEqual([
        true,
        true,
        false,
      ]);
    }),
  );
});

test('ids and signatures agree with independent implementations', async () => {
  const [nostr, anp2] = [author('ada', 'nostr'), author('ada', 'anp2')];
  const u16 = (value: number) => Buffer.of(value >> 8, value & 255);
  const sized = (value: string) => [u16(Buffer.byteLength(value)), Buffer.from(value)];
  for (const body of fc.sample(bodies, 20)) {
    const [own, foreign] = [ada.sign(body), anp2.sign(body)];
    const tags = body.tags.flatMap(([, ...values]) => [
      Buffer.from('\x01t'),
      u16(values.length),
      ...values.flatMap(sized),
    ]);
    const head = Buffer.from(ada.pubkey + body.createdAt.toString(16).padStart(16, '0'), 'hex');
    expect(own.id).toBe(
      hex(blake3(Buffer.concat([head, u16(body.kind), u16(body.tags.length), ...tags, Buffer.from(body.content)]))),
    );
    const jcs = canonicalize([anp2.pubkey, Number(body.createdAt / SECOND), body.kind, body.tags, body.content]);
    expect(foreign.id).toBe(hex(sha256(Buffer.from(jcs as string))));
    for (const { sigBytes, idBytes, pubkeyBytes } of [own, foreign]) {
      expect(await ed.verifyAsync(sigBytes, idBytes, pubkeyBytes, { zip215: false })).toBe(true);
    }
    expect(verifyEvent(jsonOf(nostr.sign(body)))).toBe(true);
  }
});

test('both Schnorr libraries sign alike and give the same verdicts', ({ skip }) => {
  let bcrypto;
  try {
    bcrypto = loadBcrypto();
  } catch {
    skip('bcrypto is optional, and is not built here');
  }
  const tiny = loadTinySecp256k1();
  const [secret, message, zeros] = [Buffer.alloc(32, 1), Buffer.alloc(32, 2), Buffer.alloc(32)];
  const [key, sig] = [tiny.publicKey(secret), tiny.sign(message, secret, zeros)];
  expect([bcrypto.publicKey(secret), bcrypto.sign(message, secret, zeros)].map(hex)).toEqual([key, sig].map(hex));
  const keys = [key, zeros, Buffer.alloc(32, 255), Buffer.alloc(32, 5)];
  const sigs = [sig, Buffer.alloc(64), Buffer.alloc(64, 255), Buffer.from(sig).fill(255, 32)];
  for (const library of [tiny, bcrypto]) {
    const verdicts = keys.flatMap((someKey) => sigs.map((someSig) => library.verify(someSig, message, someKey)));
    expect(verdicts).toEqual([true, ...Array(15).fill(false)]);
  }
});

test('content that is not UTF-8 travels as base64, and {key, values} tags are read', () => {
  const event = ada.sign({ content: Uint8Array.of(255, 0), tags: [['t', 'x']] });
  expect(jsonOf(event)).toMatchObject({ content_b64: '/wA=' });
  expect(parseEvent('aether', { ...jsonOf(event), tags: [{ key: 't', values: ['x'] }] }).hasValidId()).toBe(true);
});

test('a time is read exactly, or as the double that was signed', () => {
  for (const [signed, sent] of [
    [1797546661123000001n, '1797546661123000001'],
    [1797546661123000064n, '1797546661123000000'],
  ] as const) {
    const json = Buffer.from(ada.sign({ createdAt: signed }).json)
      .toString()
      .replace(String(signed), sent);
    const event = parseEvent('aether', parseJson(json));
    expect([event.createdAt, event.hasValidId()]).toEqual([signed, true]);
  }
});

test('an expiration is in seconds, or from 10^15 in nanoseconds', () => {
  const expiry = (value: string) => ada.sign({ tags: [['expiration', value]] }).expiresAt;
  expect(['0', '1700000000', '1700000000123000000'].map(expiry)).toEqual([1, 1_700_000_000_000, 1_700_000_000_123]);
});

test.each([
  [{ tags: [['ninechars', 'x']] }, 'tag key "ninechars"'],
  [{ tags: [[]] }, 'tag key ""'],
  [{ tags: [['t', 'é'.repeat(513)]] }, 'longer than 1024 bytes'],
  [{ tags: [['t', ...Array(17).fill('')]] }, 'more than 16 values'],
  [{ tags: [['t', 5]] }, 'list of strings'],
  [{ tags: [['expiration', 'soon']] }, 'expiration must be'],
  [{ content: '\ud800' }, 'lone surrogate'],
  [{ content: undefined, content_b64: '*' }, 'must be base64'],
  [{ kind: 40_000 }, 'outside 0 to 39999'],
  [{ created_at: -1 }, 'created_at must be'],
  [{ sig: 'AB'.repeat(64) }, 'sig must be 128 lowercase hex'],
])('malformed event %# is refused with its cause', (change, cause) => {
  expect(() => parseEvent('aether', { ...jsonOf(ada.sign()), ...change })).toThrow(cause);
});
