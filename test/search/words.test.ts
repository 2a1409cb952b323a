import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Key } from '../../src/client/index.js';
import { matches } from '../../src/event/filter/filter.js';
import { parseFilters } from '../../src/event/filter/parse.js';
import { MAX_SEARCHED_CHARACTERS } from '../../src/event/search/content.js';
import { hasAsciiWord, wordsOf } from '../../src/event/search/words.js';
import { OWN_KINDS, ownRecord } from '../../src/relay/own-records.js';

const PROTOCOLS = ['aether', 'nostr', 'anp2'];
const keys = Object.fromEntries(PROTOCOLS.map((protocol) => [protocol, Key.generate(protocol)]));
const filterOf = (search) =>
  parseFilters({ protocols: PROTOCOLS, search }, 'query', { defaultLimit: 1, maxLimit: 1 })[0];
const finds = (search, content, protocol = 'nostr', kind = 1) =>
  matches(filterOf(search), keys[protocol].sign({ kind, content }));

describe.each(['aether', 'nostr'])('in %s', (protocol) => {
  test.each([
    ['tide', 'High TIDE, then calm.'],
    ['calm high', 'High tide,\nthen calm.'],
    ['"then calm"', 'High tide, then\tcalm.'],
    ['“then calm”', 'then calm'],
    ['"then calm', 'calm then'],
    ['cafe', 'Un CAFÉ noir'],
    ['café', 'cafe'],
    ['caf\u00e9', 'cafe\u0301'],
    ['ete', 'l’été'],
    ['strasse', 'STRAẞE'],
    ['lodz', 'Łódź'],
    ['viet duong', 'đường Việt'],
    ['istanbul', 'İSTANBUL'],
    ['οδοσ', 'ΟΔΌΣ'],
    ['привет елка', 'ПРИВЕ\u0301Т, Ёлка!'],
    ['мой', 'МОИ\u0306'],
    ['שלום', 'שָׁלוֹם'],
    ['كتب', 'كَتَبَ'],
    ['हिंदी', 'यह हिंदी है'],
    ['北京', '我爱北京天安门'],
    ['猫', '我的猫很可爱'],
    ['iphone 手机', '新的iPhone手机'],
    ['"iPhone手机"', '新的iPhone手机很好'],
    ['タワー', '東京タワーに行きました。'],
    ['ｶﾞｲﾄﾞ', 'ガイドブック'],
    ['𠮷', '𠮷野家'],
    ['abc 12', 'ＡＢＣ　１２'],
    ['서울', '서울에서 만나요'],
    ['ภาษา', 'ฉันรักภาษาไทย'],
    ['🚀', 'up🚀🚀'],
    ['❤', 'I ❤️ it'],
    ['cooperate', 'co\u00adoperate'],
    ['acme', 'Acme™'],
    ['#nostr', 'on nostr'],
    ['tide language:en include:spam domain:example.com', 'tide'],
    ['include:spam', 'anything'],
    [' ', 'anything'],
    ['https://example.com/a', 'see https://example.com/a?b'],
    ['иван baker', '{"name": "\\u0418\\u0432\\u0430\\u043d", "about": "a\\nbaker"}'],
    ['name', 'C:\\name'],
    ['ab'.repeat(32), 'ab'.repeat(32)],
  ])('%s finds %s', (search, content) => expect(finds(search, content, protocol)).toBe(true));

  test.each([
    ['tide', 'tides and riptide'],
    ['tide calm', 'tide'],
    ['"calm then"', 'then calm'],
    ['мой', 'мои'],
    ['北京', '京北'],
    ['北京', '东北，京城'],
    ['北京大学', '北京 京大 大学'],
    ['かき', 'かぎ'],
    ['काम', 'कम'],
    ['🇫🇷', '🇫🇮🇷🇴'],
    ['?!', 'what?!'],
    ['12:30', 'at noon'],
    ['https://example.com', 'elsewhere'],
    ['nostr:npub1abc', 'nobody'],
    ['did:key:z6Mk', 'nobody'],
    ['"language:en"', 'anything'],
  ])('%s does not find %s', (search, content) => expect(finds(search, content, protocol)).toBe(false));
});

test('ciphertext, bytes and the records of a relay have no words', () => {
  expect(finds('secret', 'secret', 'nostr', 4)).toBe(false);
  expect(finds('secret', 'secret', 'nostr', 1059)).toBe(false);
  expect(finds('secret', 'secret', 'anp2', 3)).toBe(false);
  expect(finds('secret', 'secret', 'anp2', 4)).toBe(true);
  expect(finds('iv', `${'aB'.repeat(11)}==?iv=${'aB'.repeat(11)}==`, 'nostr', 10_000)).toBe(false);
  expect(finds('word', `A/word/${'b'.repeat(125)}`, 'nostr', 30_000)).toBe(false);
  const { content } = keys.aether.encrypt(keys.anp2.pubkey, 'hello');
  expect(finds(content, content, 'aether')).toBe(false);
  expect(finds('word', Uint8Array.of(255, ...Buffer.from(' word ')), 'aether')).toBe(false);
  for (const kind of Object.values(OWN_KINDS)) {
    expect(matches(filterOf('word'), ownRecord(kind, 'name', 1n, 'word'))).toBe(false);
  }
});

test('content is searched up to its limit, whatever it is made of', () => {
  for (const filler of [' ', 'x', 'я', '語', '\u0301\u0323']) {
    const content = `${filler.repeat((MAX_SEARCHED_CHARACTERS - 6) / filler.length)} last beyond`;
    expect([finds('last', content), finds('beyond', content)]).toEqual([true, false]);
  }
});

test('the shortcut for ASCII agrees with splitting', () => {
  const textOf = (letters: string, minLength: number, maxLength: number) =>
    fc.string({ unit: fc.constantFrom(...letters), minLength, maxLength });
  const agrees = (text: string, word: string) => hasAsciiWord(text, word) === wordsOf(text).includes(word);
  fc.assert(fc.property(textOf('aAa1 _\n', 0, 12), textOf('aa1', 1, 3), agrees), { seed: 1, numRuns: 3000 });
});

test('a search past a limit, or of another type, is refused by name', () => {
  expect(() => filterOf('a'.repeat(1025))).toThrow('at most 1024 characters');
  expect(() => filterOf('a '.repeat(33))).toThrow('at most 32 words');
  expect(() => filterOf(['a'])).toThrow('"search" must be a string');
});
