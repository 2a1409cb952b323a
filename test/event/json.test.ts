import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseFilters } from '../../src/event/filter/parse.js';
import { parseJson } from '../../src/event/json/json.js';

const read = (json: unknown) => parseFilters(json, 'subscription', { defaultLimit: 500, maxLimit: 5000 })[0];

test('reads what JSON.parse reads', () => {
  fc.assert(
    fc.property(fc.json({ maxDepth: 5, stringUnit: 'binary' }), (text) => {
      expect(parseJson(Buffer.from(text))).toEqual(JSON.parse(text));
    }),
  );
});

test('keeps every digit of a time, and leaves text and other numbers alone', () => {
  const text = String.raw`{"a":"\\","since" : 18446744073709551615,"b":"\"until\":1234567890123456789","n":1000000000000000000}`;
  expect(parseJson(text)).toEqual({
    a: '\\',
    since: '18446744073709551615',
    b: '"until":1234567890123456789',
    n: 1e18,
  });
});

test('refuses deep nesting, broken JSON and bytes that are not UTF-8', () => {
  expect(() => parseJson('['.repeat(100_000))).toThrow('nested more than 32 levels');
  expect(() => parseJson('{"since":12345678901234567')).toThrow('not valid JSON');
  expect(() => parseJson(Uint8Array.of(34, 255, 34))).toThrow('must be UTF-8');
});

test('a subscription gets stored events only if its filter asks for them', () => {
  const filters = [{ kinds: [1] }, { since: 0 }, { ids: [] }, { until: '5', limit: 0 }, { limit: 9 }, { limit: 1e6 }];
  expect(filters.map((filter) => read(filter).limit)).toEqual([0, 500, 500, 0, 9, 5000]);
});

test('the three ways to write tags mean the same', () => {
  for (const filter of [
    { '#t': ['a', 'b'] },
    { tags: { t: ['a', 'b'] } },
    {
      tags: [
        ['t', 'a'],
        ['t', 'b'],
      ],
    },
  ]) {
    expect(read(filter).tags).toEqual(new Map([['t', new Set(['a', 'b'])]]));
  }
});

test.each([
  [{ kind: [1] }, 'unknown field "kind"'],
  [{ kinds: 1 }, '"kinds" must be a list'],
  [{ ids: ['ab'] }, '64 hex characters'],
  [{ authors: [''] }, '1 to 64 hex characters'],
  [{ since: 1.5 }, '"since" must be a whole number'],
  [{ protocols: ['irc'] }, 'aether, nostr, anp2'],
])('filter %j is refused with its cause', (filter, cause) => {
  expect(() => read(filter)).toThrow(cause);
});
