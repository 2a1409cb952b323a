import fc from 'fast-check';
import { expect, test } from 'vitest';
import { unwrapJson } from '../../src/wire/envelope.js';
import { readJsonRequest, readUsualPublish } from '../../src/wire/json-codec.js';
import { note } from './samples.js';

const ascii = fc.stringMatching(/^[ !#-[\]-~]{0,40}$/);
const key = fc.stringMatching(/^[a-z_]{1,8}$/);
const event = fc
  .record({
    kind: fc.nat(39_999),
    createdAt: fc.oneof(fc.bigInt(0n, 2n ** 64n - 1n), fc.bigInt(0n, 10n ** 10n)),
    tags: fc.array(
      fc.oneof(
        fc.tuple(key, fc.array(ascii, { maxLength: 3 })).map((parts) => parts.flat()),
        fc.constant(['expiration', '1900000000']),
      ),
      { maxLength: 3 },
    ),
    content: fc.oneof(ascii, fc.string({ unit: 'binary' }), fc.json(), fc.constant('\ufeff\\')),
  })
  .map((body) => note(body));

function spell(json: Uint8Array, order: number[], space: string) {
  const text = Buffer.from(json).toString();
  const write = (value: unknown): string =>
    Array.isArray(value) ? `[${value.map(write).join(`,${space}`)}]` : JSON.stringify(value);
  const members = Object.entries(JSON.parse(text)).map(
    ([name, value]) =>
      `"${name}":${space}${name === 'created_at' ? /"created_at":(\d+)/.exec(text)?.[1] : write(value)}`,
  );
  const inOrder = order.map((index) => members[index]).join(`,${space}`);
  return `{"type":${space}"publish",${space}"event":${space}{${inOrder}}}`;
}

const ORDER = [0, 1, 2, 3, 4, 5, 6];
const publish = fc
  .tuple(event, fc.shuffledSubarray(ORDER, { minLength: ORDER.length }), fc.constantFrom('', ' '))
  .map(([{ json }, order, space]) => Buffer.from(spell(json, order, space)));

/** Returns whether the shortcut took the message. */
function expectAgreement(message: Buffer) {
  const usual = readUsualPublish(message);
  if (!usual) return false;
  const seen = ({ type, event }: any) => [type, event?.bytes.toString('hex'), event?.tags, event?.hasValidId()];
  expect(seen(usual)).toEqual(seen(readJsonRequest(unwrapJson('json', message))));
  return true;
}

test('reads the usual spellings, with fields in any order, as the parser does', () => {
  fc.assert(fc.property(publish, expectAgreement), { numRuns: 1000 });
});

test('takes a damaged message only where the parser reads the same event', () => {
  const byte = fc.oneof(fc.constantFrom(...Buffer.from('"\\,:[]{} \n\0-.e09aAg')), fc.nat(255));
  const edit = fc.tuple(fc.nat(), fc.nat(2), fc.array(byte, { maxLength: 2 }));
  const damage = (message: Buffer, [place, removed, added]: [number, number, number[]]) => {
    const at = place % message.length;
    return Buffer.concat([message.subarray(0, at), Buffer.from(added), message.subarray(at + removed)]);
  };
  fc.assert(
    fc.property(publish, fc.array(edit, { minLength: 20, maxLength: 20 }), (message, edits) => {
      for (const each of edits) expectAgreement(damage(message, each));
    }),
    { numRuns: 1500 },
  );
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
  const message = spell(note({ createdAt: 1797546661123000064n }).json, ORDER, '');
  expect(message).toContain(from);
  expect(expectAgreement(Buffer.from(message.replace(from, to)))).toBe(taken);
});
