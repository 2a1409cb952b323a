import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { readUsualEventMessage } from '../../gateways/nostr/event-message.js';
import { parseJson } from '../../src/event/json/json.js';
import { parseEvent } from '../../src/event/json/parse.js';
import { readUsualEvent } from '../../src/event/json/usual.js';
import type { EventRecord } from '../../src/event/record.js';
import { PROTOCOLS, type Protocol } from '../../src/event/rules.js';
import { unwrapJson } from '../../src/wire/envelope.js';
import { readJsonRequest, readUsualPublish } from '../../src/wire/json-codec.js';
import { note } from './samples.js';

const ascii = fc.stringMatching(/^[ !#-[\]-~]{0,40}$/);
const key = fc.stringMatching(/^[a-z_]{1,8}$/);
const bodyOf = (createdAt: fc.Arbitrary<bigint>) =>
  fc.record({
    kind: fc.nat(39_999),
    createdAt,
    tags: fc.array(
      fc.oneof(
        fc.tuple(key, fc.array(ascii, { maxLength: 3 })).map((parts) => parts.flat()),
        fc.constant(['expiration', '1900000000']),
      ),
      { maxLength: 3 },
    ),
    content: fc.oneof(ascii, ascii, fc.string({ unit: 'binary' }), fc.json(), fc.constant('\ufeff\\')),
  });
const seconds = fc.bigInt(0n, 2n ** 33n).map((time) => time * 1_000_000_000n);

/** For each protocol: its times, a message around an event, and that message's event by the shortcut and by the parser. */
const DOORS = {
  aether: {
    times: fc.oneof(fc.bigInt(0n, 2n ** 64n - 1n), fc.bigInt(0n, 10n ** 10n)),
    wrap: (event: string, space: string) => `{"type":${space}"publish",${space}"event":${space}${event}}`,
    usual: (message: Buffer) => (readUsualPublish(message) as any)?.event,
    parsed: (message: Buffer) => (readJsonRequest(unwrapJson('json', message)) as any).event,
  },
  nostr: {
    times: seconds,
    wrap: (event: string, space: string) => `["EVENT",${space}${event}]`,
    usual: readUsualEventMessage,
    parsed(message: Buffer) {
      const [type, json] = parseJson(message) as unknown[];
      return type === 'EVENT' && parseEvent('nostr', json);
    },
  },
  anp2: {
    times: seconds,
    wrap: (event: string) => event,
    usual: (message: Buffer) => readUsualEvent('anp2', message),
    parsed: (message: Buffer) => parseEvent('anp2', parseJson(message)),
  },
};

function spell({ json, protocol }: EventRecord, order: number[], space: string) {
  const text = Buffer.from(json).toString();
  const write = (value: unknown): string =>
    Array.isArray(value) ? `[${value.map(write).join(`,${space}`)}]` : JSON.stringify(value);
  const members = Object.entries(JSON.parse(text)).map(
    ([name, value]) =>
      `"${name}":${space}${name === 'created_at' ? /"created_at":(\d+)/.exec(text)?.[1] : write(value)}`,
  );
  const inOrder = order.map((index) => members[index]).join(`,${space}`);
  return DOORS[protocol].wrap(`{${inOrder}}`, space);
}

/** Returns whether the shortcut took the message. */
function expectAgreement(protocol: Protocol, message: Buffer) {
  const usual = DOORS[protocol].usual(message);
  const seen = (event: any) => [event.bytes.toString('hex'), event.tags, event.hasValidId()];
  if (usual) expect(seen(usual)).toEqual(seen(DOORS[protocol].parsed(message)));
  return usual !== undefined;
}

const ORDER = [0, 1, 2, 3, 4, 5, 6];

describe.each(PROTOCOLS)('%s', (protocol) => {
  const messages = fc
    .tuple(
      bodyOf(DOORS[protocol].times),
      fc.shuffledSubarray(ORDER, { minLength: ORDER.length }),
      fc.constantFrom('', ' '),
    )
    .map(([body, order, space]) => Buffer.from(spell(note(body, protocol), order, space)));

  test('reads the usual spellings, with fields in any order, as the parser does', () => {
    fc.assert(
      fc.property(messages, (message) => expectAgreement(protocol, message)),
      { numRuns: 500 },
    );
  });

  test('takes a damaged message only where the parser reads the same event', () => {
    const byte = fc.oneof(fc.constantFrom(...Buffer.from('"\\,:[]{} \n\0\x7f-.e09aAg')), fc.nat(255));
    const edit = fc.tuple(fc.nat(), fc.nat(2), fc.array(byte, { maxLength: 2 }));
    fc.assert(
      fc.property(messages, fc.array(edit, { minLength: 30, maxLength: 30 }), (message, edits) => {
        for (const [place, removed, added] of edits) {
          const at = place % message.length;
          const parts = [message.subarray(0, at), Buffer.from(added), message.subarray(at + removed)];
          expectAgreement(protocol, Buffer.concat(parts));
        }
      }),
      { numRuns: 700 },
    );
  });
});

test.each([
  ['a time that JavaScript printed rounded', '1797546661123000064', '1797546661123000000', true],
  ['a time past 2^64', '1797546661123000064', '18446744073709551616', false],
  ['a kind out of range', '"kind":1', '"kind":40000', false],
  ['a field twice', '"kind":1', '"kind":1,"kind":2', false],
  ['a missing field', '"kind":1,', '', false],
  ['an empty tag', '["t","test"]', '[]', false],
  ['a comma after the last tag', '["t","test"]', '["t","test"],', false],
  ['a key whose length would wrap round', '"t"', `"${'t'.repeat(257)}"`, false],
  ['a value that is too long', 'test', 'x'.repeat(1025), false],
  ['too many values', '"test"', Array(17).fill('""').join(), false],
  ['a malformed expiration', '"t"', '"expiration"', false],
  ['a lone surrogate', 'hello', '\\ud800', false],
  ['a protocol after the event', '"}}', '"},"protocol":"nostr","x":{}}', false],
])('%s', (_name, from, to, taken) => {
  const message = spell(note({ createdAt: 1797546661123000064n }), ORDER, '');
  expect(message).toContain(from);
  expect(expectAgreement('aether', Buffer.from(message.replace(from, to)))).toBe(taken);
});
