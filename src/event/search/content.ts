// Which of an event's content a search looks at. Stores index it, so a change here needs a new `WORDS_VERSION`.
import { isOwnRecord } from '../aether/own-records.js';
import { decodeUtf8, isUtf8 } from '../bytes/platform.js';
import type { EventRecord } from '../record.js';
import type { Protocol } from '../rules.js';
import { forEachToken, hasAsciiWord, isUnspaced, wordsOf } from './words.js';

/** About 40,000 words of English. */
export const MAX_SEARCHED_CHARACTERS: number = 256 * 1024;

/** Direct messages, seals, gift wraps, group messages, and the calls of wallets and remote signers. */
const ENCRYPTED_KINDS: Readonly<Record<Protocol, ReadonlySet<number>>> = {
  aether: new Set(),
  nostr: new Set([4, 13, 445, 1059, 21_059, 23_194, 23_195, 24_133]),
  anp2: new Set([3]),
};
const NIP04_END = /^\?iv=[A-Za-z0-9+/]{22}==$/;
const NIP04_END_LENGTH = 28;
/** The shortest message that the SDK encrypts; NIP-44's is longer. */
const MIN_CIPHERTEXT_LENGTH = 64;
const NOT_BASE64 = /[^A-Za-z0-9+/=]/;
const STARTS_AS_JSON = /^\s*(?:\{\s*"|\[\s*["{[])/;
const JSON_ESCAPE = /\\(?:u[0-9a-fA-F]{4}|["\\/bfnrt])/g;

/** Any kind may hold some, as Nostr's private lists do. Ids and invoices are as long, but in one case. */
function isCiphertext(text: string): boolean {
  if (NIP04_END.test(text.slice(-NIP04_END_LENGTH))) return !NOT_BASE64.test(text.slice(0, -NIP04_END_LENGTH));
  const isBase64 = text.length >= MIN_CIPHERTEXT_LENGTH && text.length % 4 === 0 && !NOT_BASE64.test(text);
  return isBase64 && /[a-z]/.test(text) && /[A-Z]/.test(text);
}

function searchedText(event: EventRecord): string {
  const { protocol, packedContent } = event;
  if (ENCRYPTED_KINDS[protocol].has(event.kind) || isOwnRecord(event)) return '';
  if (protocol === 'aether' && !isUtf8(packedContent)) return '';
  const whole: string = protocol === 'aether' ? decodeUtf8(packedContent) : JSON.parse(decodeUtf8(packedContent));
  if (isCiphertext(whole)) return '';
  const text = whole.slice(0, MAX_SEARCHED_CHARACTERS);
  // In a profile, `\n` ends a word, and Python writes every letter outside ASCII as `\u…`.
  return STARTS_AS_JSON.test(text) ? text.replace(JSON_ESCAPE, (escaped) => JSON.parse(`"${escaped}"`)) : text;
}

export function searchedWords(event: EventRecord): string[] {
  return wordsOf(searchedText(event));
}

/** Past this many, looking through the words costs more than making a set of them. */
const MAX_PLAIN_LOOKUPS = 8;

class Content {
  readonly #text: string;
  #split: readonly string[] | undefined;
  #line: string | undefined;
  #tokens: Set<string> | undefined;
  #lookups = 0;

  constructor(readonly event: EventRecord) {
    this.#text = searchedText(event);
  }

  get #words(): readonly string[] {
    this.#split ??= wordsOf(this.#text);
    return this.#split;
  }

  /** The words, with a space before and after each. */
  get line(): string {
    this.#line ??= ` ${this.#words.join(' ')} `;
    return this.#line;
  }

  get tokens(): ReadonlySet<string> {
    if (this.#tokens) return this.#tokens;
    const tokens = new Set<string>();
    forEachToken(this.#words, (token) => tokens.add(token));
    this.#tokens = tokens;
    return tokens;
  }

  has(token: string): boolean {
    if (this.#tokens || ++this.#lookups > MAX_PLAIN_LOOKUPS) return this.tokens.has(token);
    if (isUnspaced(token)) return this.line.includes(token);
    return (this.#split ? undefined : hasAsciiWord(this.#text, token)) ?? this.#words.includes(token);
  }
}

/** One event meets many filters in a row. Keeping this on the record would swell every queue that holds events. */
let latest: Content | undefined;

export function searchedContent(event: EventRecord): Content {
  if (latest?.event !== event) latest = new Content(event);
  return latest;
}
