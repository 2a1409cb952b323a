// Reading and checking the fields that the three protocols' JSON forms share.
import { readHex } from '../bytes/bytes.js';
import { RelayError } from '../errors.js';
import type { Tag } from '../rules.js';
import type { JsonObject } from './json.js';

export function invalidEvent(message: string): RelayError {
  return new RelayError('invalid_event', message);
}

const PROOF = { id: new Uint8Array(32), pubkey: new Uint8Array(32), sig: new Uint8Array(64) };

/** What it returns lasts until the same part of another event is read. */
export function hexField(json: JsonObject, name: string, part: keyof typeof PROOF): Uint8Array {
  const [value, bytes] = [json[name], PROOF[part]];
  if (typeof value === 'string' && value.length === 2 * bytes.length && readHex(value, bytes, 0)) return bytes;
  throw invalidEvent(`${name} must be ${2 * bytes.length} lowercase hex characters`);
}

export function integerField(json: JsonObject, name: string): number {
  const value = json[name];
  if (!Number.isInteger(value)) throw invalidEvent(`${name} must be an integer`);
  return value as number;
}

export function stringField(json: JsonObject, name: string): string {
  const value = json[name];
  if (typeof value !== 'string') throw invalidEvent(`${name} must be a string`);
  return value;
}

/** A lone surrogate has no UTF-8 form, so two implementations would not hash it alike (RFC 8785 §3.2.2.2). */
export function checkUnicode(text: string, name: string): void {
  if (!text.isWellFormed()) throw invalidEvent(`${name} holds a lone surrogate, which is not valid Unicode`);
}

export function checkTags(tags: unknown): asserts tags is readonly Tag[] {
  if (!Array.isArray(tags)) throw invalidEvent('tags must be a list');
  for (const tag of tags) {
    if (!Array.isArray(tag)) throw invalidEvent('each tag must be a list of strings');
    for (const item of tag) {
      if (typeof item !== 'string') throw invalidEvent('each tag must be a list of strings');
      checkUnicode(item, 'a tag');
    }
  }
}
