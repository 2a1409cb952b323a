// What counts as a word. Stores index these, so a change here needs a new `WORDS_VERSION`.

export const WORDS_VERSION = 1;

/** Scripts that put no spaces between words, and Korean, which joins particles to them. */
const UNSPACED =
  '\\u0e00-\\u0eff\\u1000-\\u109f\\u1780-\\u17ff\\u3005-\\u3007\\u3040-\\u30ff\\u31f0-\\u31ff\\u3400-\\u4dbf' +
  '\\u4e00-\\u9fff\\uac00-\\ud7a3\\uf900-\\ufaff\\u{20000}-\\u{3ffff}';
const HAS_UNSPACED = new RegExp(`[${UNSPACED}]`, 'u');
const LETTER = '[\\p{L}\\p{N}\\p{M}]';
const EMOJI = '\\p{RI}{2}|\\p{Extended_Pictographic}';
/** The commonest letters are named first, which spares them the slower test. */
const WORD = new RegExp(
  `(?:[a-z0-9а-я]|(?![${UNSPACED}a-z0-9а-я])${LETTER})+|(?:(?=[${UNSPACED}])${LETTER})+|${EMOJI}`,
  'gu',
);
const NOT_ASCII = /[^\0-\x7f]/;
const ASCII_LETTER = /[a-z0-9]/;
const ASCII_WORD = /[a-z0-9]+/g;

/** They would decompose into letters and join the word before them; and a space of no width. */
const SEPARATORS = /[™℠\u200b]/g;
/** What is not seen at all, and the stroke that stretches Arabic. */
const UNSEEN = /[\u0640\p{DI}]/gu;
/** Accents, and the vowel points of Hebrew and Arabic; but not the voicing marks of kana. */
const ACCENTS = /\p{M}(?<=[\p{Script=Inherited}\p{Script=Hebrew}\p{Script=Arabic}])(?<!\u3099|\u309a)/gu;
/** What neither lower case nor decomposition makes plain. */
const PLAIN: Readonly<Record<string, string>> = {
  ß: 'ss',
  æ: 'ae',
  œ: 'oe',
  ø: 'o',
  ł: 'l',
  đ: 'd',
  ħ: 'h',
  ı: 'i',
  ς: 'σ',
};
const NOT_PLAIN = new RegExp(`[${Object.keys(PLAIN).join('')}]`, 'g');
/** Normalizing sorts each run of marks, in time that grows with the square of its length. No script needs more. */
const EXCESS_MARKS = /([\p{M}\uff9e\uff9f]{8})[\p{M}\uff9e\uff9f]+/gu;
/** A Korean syllable decomposes into three letters, but one Arabic ligature into eighteen. */
const MAX_GROWTH = 3;

function fold(text: string): string {
  return (
    text
      .replace(SEPARATORS, ' ')
      .replace(UNSEEN, '')
      .replace(EXCESS_MARKS, '$1')
      .normalize('NFKD')
      .slice(0, MAX_GROWTH * text.length + 64)
      .toLowerCase()
      // Letters in their own right, which only look as if they had an accent.
      .replaceAll('и\u0306', 'й')
      .replaceAll('у\u0306', 'ў')
      .replaceAll('і\u0308', 'ї')
      .replace(ACCENTS, '')
      .replace(NOT_PLAIN, (letter) => PLAIN[letter] as string)
      .normalize('NFC')
  );
}

/** The words in order, without case or accents. A run of an unspaced script is one word, and so is an emoji. */
export function wordsOf(text: string): string[] {
  return (NOT_ASCII.test(text) ? fold(text).match(WORD) : text.toLowerCase().match(ASCII_WORD)) ?? [];
}

/** Whether `wordsOf(text)` has the word, if that can be told without splitting the text. */
export function hasAsciiWord(text: string, word: string): boolean | undefined {
  if (NOT_ASCII.test(text)) return undefined;
  const lower = text.toLowerCase();
  const isEdge = (at: number): boolean => !ASCII_LETTER.test(lower.charAt(at));
  // A word cannot start inside an earlier occurrence of itself.
  for (let at = lower.indexOf(word); at >= 0; at = lower.indexOf(word, at + word.length)) {
    if (isEdge(at - 1) && isEdge(at + word.length)) return true;
  }
  return false;
}

/** Such a word is found inside longer ones. */
export function isUnspaced(word: string): boolean {
  return word.charCodeAt(0) >= 0xe00 && HAS_UNSPACED.test(word);
}

/** Calls `visit` with all that a text is filed under: its words, and of unspaced ones each character and each pair. */
export function forEachToken(words: readonly string[], visit: (token: string) => void): void {
  for (const word of words) {
    if (!isUnspaced(word)) {
      visit(word);
      continue;
    }
    let previous = '';
    for (const character of word) {
      visit(character);
      if (previous) visit(previous + character);
      previous = character;
    }
  }
}
