// NIP-50's query: words that must all occur in an event's content.
import { RelayError } from '../errors.js';
import type { EventRecord } from '../record.js';
import { searchedContent } from './content.js';
import { forEachToken, isUnspaced, wordsOf } from './words.js';

export const MAX_SEARCH_LENGTH = 1024;
const MAX_SEARCH_WORDS = 32;
const MAX_PAIRS = 8;

export interface Search {
  /** As the client wrote it. */
  readonly text: string;
  /** What every match is filed under. The longest come first, since they tend to be the rarest. */
  readonly tokens: readonly string[];
  /** Where the order of tokens matters: what the content's line of words must hold. */
  readonly phrases: readonly string[];
}

const PIECE = /["“„]([^"“”]*)["“”]|\S+/g;
/** `key:value`, but not a URL, a time of day, a DID or a `nostr:` link. */
const EXTENSION = /^(?!nostr:n)[a-z][\w-]*:[^:/][^:]*$/i;

/** Outside quotes, each word stands alone. */
function phrasesOf([piece, quoted]: RegExpMatchArray): string[][] {
  return quoted === undefined ? wordsOf(piece).map((word) => [word]) : [wordsOf(quoted)];
}

function lineOf(words: readonly string[]): string {
  const edge = (word: string | undefined): string => (isUnspaced(word as string) ? '' : ' ');
  return edge(words[0]) + words.join(' ') + edge(words.at(-1));
}

/** A phrase is checked as a whole, so a few of a long run's pairs are enough to find it by. */
function tokensOf(words: readonly string[]): string[] {
  return words.flatMap((word) => {
    const tokens: string[] = [];
    forEachToken([word], (token) => tokens.push(token));
    const pairs = tokens.filter((token) => [...token].length > 1);
    return pairs.length > 0 ? pairs.slice(0, MAX_PAIRS) : tokens;
  });
}

/** The parts of a search that are ignored. */
export function extensionsOf(text: string): string[] {
  return (text.match(PIECE) ?? []).filter((piece) => EXTENSION.test(piece));
}

/** Undefined for a search that asks for nothing: an empty one, or extensions alone. Throws a RelayError past a limit. */
export function parseSearch(text: string): Search | undefined {
  if (text.length > MAX_SEARCH_LENGTH) {
    throw new RelayError('too_large', `filter: "search" may have at most ${MAX_SEARCH_LENGTH} characters`);
  }
  const pieces = [...text.matchAll(PIECE)].filter(([piece]) => !EXTENSION.test(piece));
  if (pieces.length === 0) return undefined;
  const phrases = pieces.flatMap(phrasesOf).filter((words) => words.length > 0);
  if (phrases.flat().length > MAX_SEARCH_WORDS) {
    throw new RelayError('too_large', `filter: "search" may have at most ${MAX_SEARCH_WORDS} words`);
  }
  const tokens = new Set(phrases.flatMap(tokensOf));
  const ordered = phrases.filter((words) => words.length > 1 || !tokens.has(words[0] as string));
  return { text, tokens: [...tokens].sort((a, b) => b.length - a.length), phrases: [...new Set(ordered.map(lineOf))] };
}

/** A search with no word in it, such as `?!`, matches nothing. */
export function matchesSearch({ tokens, phrases }: Search, event: EventRecord): boolean {
  if (tokens.length === 0) return false;
  const content = searchedContent(event);
  return tokens.every((token) => content.has(token)) && phrases.every((phrase) => content.line.includes(phrase));
}
