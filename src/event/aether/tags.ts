// Aether's tags, packed as its id hashes them.
import { compareAt, readUint, writeUint } from '../bytes/bytes.js';
import { decodeUtf8 } from '../bytes/platform.js';
import type { ByteWriter } from '../bytes/writer.js';
import { quoted } from '../errors.js';
import { checkTags, invalidEvent } from '../json/fields.js';
import type { Tag } from '../rules.js';

// Aether §4.3.
const TAG_KEY = /^(?:[A-Za-z0-9_]{1,8}|expiration)$/;
const MAX_PLAIN_KEY_LENGTH = 8;
const MAX_TAGS = 65_535;
const MAX_TAG_VALUES = 16;
export const MAX_TAG_VALUE_BYTES = 1024;

export function packTags(tags: readonly Tag[], out: ByteWriter): void {
  checkTags(tags);
  if (tags.length > MAX_TAGS) throw invalidEvent(`an event may have at most ${MAX_TAGS} tags`);
  const count = (at: number, value: number): void => writeUint(out.bytes, at, 2, value);
  count(out.skip(2), tags.length);
  for (const tag of tags) {
    const key = tag[0] ?? '';
    if (!TAG_KEY.test(key)) throw invalidEvent(`tag key ${quoted(key)} must be 1 to 8 of A-Z, a-z, 0-9 and _`);
    if (tag.length - 1 > MAX_TAG_VALUES) throw invalidEvent(`tag ${key} has more than ${MAX_TAG_VALUES} values`);
    out.byte(key.length);
    out.text(key);
    count(out.skip(2), tag.length - 1);
    for (let i = 1; i < tag.length; i++) {
      const at = out.skip(2);
      const length = out.text(tag[i] as string);
      if (length > MAX_TAG_VALUE_BYTES) {
        throw invalidEvent(`a value of tag ${key} is longer than ${MAX_TAG_VALUE_BYTES} bytes`);
      }
      count(at, length);
    }
  }
}

const KEY_BYTES = Uint8Array.from({ length: 256 }, (_, code) => Number(TAG_KEY.test(String.fromCharCode(code))));

/** Whether these are well-formed tags in ASCII, none of them `expiration`, as most are. It makes no string to tell. */
export function arePlainTags(bytes: Uint8Array, start: number, end: number): boolean {
  let at = start + 2;
  for (let tags = readUint(bytes, start, 2); tags > 0; tags--) {
    const keyLength = bytes[at++] ?? 0;
    if (keyLength < 1 || keyLength > MAX_PLAIN_KEY_LENGTH || at + keyLength + 2 > end) return false;
    for (const keyEnd = at + keyLength; at < keyEnd; at++) if (!KEY_BYTES[bytes[at] as number]) return false;
    let values = readUint(bytes, at, 2);
    if (values > MAX_TAG_VALUES) return false;
    for (at += 2; values > 0; values--) {
      const valueEnd = at + 2 + readUint(bytes, at, 2);
      if (!(valueEnd <= end) || valueEnd - at - 2 > MAX_TAG_VALUE_BYTES) return false;
      for (at += 2; at < valueEnd; at++) if ((bytes[at] as number) >= 0x80) return false;
    }
  }
  return at === end;
}

/** Any other tags are checked by packing them again. */
export function copyTags(packed: Uint8Array, out: ByteWriter): void {
  const at = out.length;
  if (arePlainTags(packed, 0, packed.length)) return void out.put(packed);
  packTags(unpackTags(packed), out);
  if (out.length - at !== packed.length || compareAt(out.bytes, at, packed, 0, packed.length) !== 0) throw brokenTags();
}

function brokenTags(): Error {
  return invalidEvent('the packed tags are cut short, followed by other bytes, or not UTF-8');
}

export function unpackTags(packed: Uint8Array): Tag[] {
  let at = 2;
  const readText = (lengthWidth: number): string => {
    const start = at + lengthWidth;
    at = start + readUint(packed, at, lengthWidth);
    if (!(at <= packed.length)) throw brokenTags();
    return decodeUtf8(packed, start, at);
  };
  const tags: Tag[] = [];
  for (let count = readUint(packed, 0, 2); count > 0; count--) {
    const tag = [readText(1)];
    let values = readUint(packed, at, 2);
    for (at += 2; values > 0; values--) tag.push(readText(2));
    tags.push(tag);
  }
  return tags;
}
