import { decodeUtf8, isUtf8 } from '../bytes/platform.js';
import { messageOf, RelayError } from '../errors.js';

export const MAX_JSON_DEPTH = 32;

export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const NANOSECOND_KEYS = new Set(['created_at', 'since', 'until']);
const LONG_INTEGER_VALUE = /[ \t\r\n]*:[ \t\r\n]*([1-9]\d{15,})(?![\d.eE])/y;

/**
 * JSON.parse with a depth limit, in which a `created_at`, `since` or `until` of 16 digits or more comes back as a
 * decimal string, because a double would round it.
 */
export function parseJson(input: string | Uint8Array): unknown {
  if (typeof input !== 'string' && !isUtf8(input)) throw new RelayError('invalid_message', 'JSON must be UTF-8');
  const text = typeof input === 'string' ? input : decodeUtf8(input);
  const exact = quoteLongTimes(text.charCodeAt(0) === 0xfeff ? text.slice(1) : text);
  try {
    return JSON.parse(exact);
  } catch (error) {
    throw new RelayError('invalid_message', `not valid JSON: ${messageOf(error).toWellFormed()}`);
  }
}

function quoteLongTimes(text: string): string {
  let rewritten = '';
  let copied = 0;
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const char = text.charCodeAt(at);
    if (char === QUOTE) {
      const start = at + 1;
      at = closingQuote(text, start);
      const length = at - start;
      if ((length !== 5 && length !== 10) || !NANOSECOND_KEYS.has(text.slice(start, at))) continue;
      LONG_INTEGER_VALUE.lastIndex = at + 1;
      const digits = LONG_INTEGER_VALUE.exec(text)?.[1];
      if (digits === undefined) continue;
      rewritten += `${text.slice(copied, at + 1)}:"${digits}"`;
      copied = LONG_INTEGER_VALUE.lastIndex;
      at = copied - 1;
    } else if (char === 0x5b || char === 0x7b) {
      if (++depth > MAX_JSON_DEPTH) {
        throw new RelayError('invalid_message', `JSON is nested more than ${MAX_JSON_DEPTH} levels deep`);
      }
    } else if (char === 0x5d || char === 0x7d) depth--;
  }
  return copied === 0 ? text : rewritten + text.slice(copied);
}

/** The index of the quote that ends the string starting at `start`, or the text's length if none does. */
function closingQuote(text: string, start: number): number {
  for (let at = text.indexOf('"', start); at >= 0; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text.charCodeAt(at - 1 - backslashes) === BACKSLASH) backslashes++;
    if (backslashes % 2 === 0) return at;
  }
  return text.length;
}
