import { verifyEvent } from 'nostr-tools/pure';
import { afterEach, expect, test, vi } from 'vitest';
import * as browser from '../../src/client/browser/platform.js';
import { eventFromJson, Key } from '../../src/client/index.js';
import * as node from '../../src/event/bytes/platform.js';
import { plain } from '../support/doors.js';

afterEach(() => vi.useRealTimers());

test('times rise strictly, even when the clock goes back, and survive being read as doubles', () => {
  vi.useFakeTimers({ now: 1_800_000_000_123 });
  const key = Key.generate();
  const events = Array.from({ length: 300 }, (_, i) => {
    if (i === 100) vi.setSystemTime(1_700_000_000_000);
    return key.sign({ kind: 1 });
  });
  expect(events.every(({ createdAt }, i) => i === 0 || createdAt > events[i - 1].createdAt)).toBe(true);
  const throughDouble = ({ json }) => eventFromJson(JSON.stringify(JSON.parse(Buffer.from(json).toString())));
  expect(events.every((event) => throughDouble(event).hasValidId())).toBe(true);
});

test.each(['nostr', 'anp2'] as const)('in %s only a replacement is moved a second on', (protocol) => {
  vi.useFakeTimers({ now: 1_000_500 });
  const key = Key.generate(protocol);
  expect([1, 0, 1, 0, 0].map((kind) => plain(key.sign({ kind })).created_at)).toEqual([1000, 1000, 1000, 1001, 1002]);
});

test('nostr-tools verifies a Nostr event, with its NIP-13 tag', async () => {
  const event = plain(await Key.generate('nostr').mine({ kind: 1, content: 'é\n' }, 8));
  expect([verifyEvent(event), event.id.slice(0, 2), event.tags]).toEqual([
    true,
    '00',
    [['nonce', expect.stringMatching(/^\d+$/), '8']],
  ]);
});

test.each([
  [0, 32],
  [31, 32],
  [32, 64],
  [65_535, 65_536],
  [65_536, 131_072],
  [140_000, 196_608],
])('a message of %i bytes is padded to %i, and another library opens it', (length, padded) => {
  const [ada, bob, message] = [Key.generate('anp2'), Key.generate('anp2'), Buffer.alloc(length, 0x80)];
  const event = ada.sign({ kind: 3, ...ada.encrypt(bob.pubkey, message) });
  expect(event.tags).toEqual([
    ['p', bob.pubkey],
    ['nonce', expect.stringMatching(/^[0-9a-f]{48}$/)],
  ]);
  const [nonce, from, seed] = [event.tags[1][1], ada.pubkey, bob.exportSecret()].map(node.fromHex);
  const opened = browser.openBox(Buffer.from(event.text, 'base64'), nonce, from, seed);
  expect(Buffer.concat([message, Buffer.of(0x80)], padded).equals(opened)).toBe(true);
  expect([ada, bob].map((key) => message.equals(key.decrypt(event)))).toEqual([true, true]);
});

test('an Aether event can carry one, and nobody else reads it or an altered copy', () => {
  const [ada, bob, eve] = [Key.generate(), Key.generate(), Key.generate()];
  const sealed = ada.encrypt(bob.pubkey, 'é');
  expect(Buffer.from(bob.decrypt(ada.sign({ kind: 20_003, ...sealed }))).toString()).toBe('é');
  expect(eve.decrypt(ada.sign({ kind: 3, ...sealed }))).toBeUndefined();
  expect(bob.decrypt(eve.sign({ kind: 3, ...sealed }))).toBeUndefined();
  for (const content of [`AAAA${sealed.content.slice(4)}`, '', '?']) {
    expect(bob.decrypt(ada.sign({ kind: 3, ...sealed, content }))).toBeUndefined();
  }
  expect(() => ada.encrypt('00'.repeat(32), 'x')).toThrow('must be an Ed25519 public key');
});

test("the browser's platform has all that Node's has", () => {
  expect(Object.keys(browser).sort()).toEqual(Object.keys(node).sort());
});
