// NIP-50's query: words that must all occur in an event's content.
import { RelayError } from '../errors.js';
import type { EventRecord } from '../record.js';
import { searchedContent } from './content.js';
import { forEachToken, isUnspaced, wordsOf } from './words.js';

export const MAX_SEARCH_LENGTH = 1024;
export const MAX_SEARCH_WORDS = 32;

export interface Search {
  /** As the client wrote it. */
  readonly text: string;
  /** What the content's line of words must hold, all of it. A search with none, such as `?!`, matches nothing. */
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
  return { text, phrases: [...new Set(phrases.map(lineOf))] };
}

export function matchesSearch({ phrases }: Search, event: EventRecord): boolean {
  if (phrases.length === 0) return false;
  const { line } = searchedContent(event);
  return phrases.every((phrase) => line.includes(phrase));
}

/** Tokens that every match is filed under. The longest come first, since they tend to be the rarest. */
export function tokensOf({ phrases }: Search): string[] {
  const tokens = new Set<string>();
  forEachToken(phrases.join(' ').split(' ').filter(Boolean), (token) => tokens.add(token));
  return [...tokens].sort((a, b) => b.length - a.length);
}
