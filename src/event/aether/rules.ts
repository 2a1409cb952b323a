import { blake3, decodeUtf8, encodeUtf8, fromBase64, isUtf8, toBase64, verifyEd25519 } from '../bytes/platform.js';
import { ByteWriter } from '../bytes/writer.js';
import { checkUnicode, hexField, integerField, invalidEvent, stringField } from '../json/fields.js';
import { isObject, type JsonObject } from '../json/json.js';
import { CREATED_AT_AT, HEADER_BYTES, KIND_AT, PUBKEY_AT, SIG_AT } from '../record-layout.js';
import type { EventFields, PackedEvent } from '../rules.js';
import { firstTagValue, type ProtocolRules, policyByRange, type Tag } from '../rules.js';
import { NS_PER_MS, parseUint64, unixTimeToNs } from '../time.js';
import { arePlainTags, copyTags, packTags, unpackTags } from './tags.js';

const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;
const hashed = new ByteWriter();

function readTag(tag: unknown): unknown {
  return isObject(tag) && Array.isArray(tag.values) ? [tag.key, ...tag.values] : tag;
}

function readContent(json: JsonObject): string | Uint8Array {
  if (json.content_b64 === undefined || json.content_b64 === null)
    return json.content === undefined || json.content === null ? '' : stringField(json, 'content');
  const base64 = stringField(json, 'content_b64');
  if (!BASE64.test(base64) || base64.length % 4 === 1) throw invalidEvent('content_b64 must be base64');
  if (json.content) throw invalidEvent('an event has content or content_b64, not both');
  return fromBase64(base64);
}

export const aether: ProtocolRules = {
  maxKind: 39_999,
  maxSecondsAhead: 60,
  matchesEveryTagValue: true,
  indexesTag: (key) => key !== 'expiration',
  policy: policyByRange,
  unpackTags,
  unpackContent: (packed) => packed,
  verifySignature: verifyEd25519,

  pack({ tags, content }, out) {
    if (typeof content === 'string') checkUnicode(content, 'content');
    const start = out.length;
    if (tags instanceof Uint8Array) copyTags(tags, out);
    else packTags(tags, out);
    const tagsLength = out.length - start;
    if (typeof content === 'string') out.text(content);
    else out.put(content);
    return tagsLength;
  },

  expiresAt(event) {
    if (arePlainTags(event.bytes, HEADER_BYTES, event.contentAt)) return 0;
    const value = firstTagValue(event.tags, 'expiration');
    if (value === undefined) return 0;
    const time = parseUint64(value);
    if (time === undefined) throw invalidEvent('expiration must be a Unix time in seconds or nanoseconds');
    return Math.max(1, Number(unixTimeToNs(time) / NS_PER_MS));
  },

  computeId(event: PackedEvent): Uint8Array {
    // §4.1.
    const { bytes } = event;
    hashed.reset().copy(bytes, PUBKEY_AT, SIG_AT);
    hashed.copy(bytes, CREATED_AT_AT, KIND_AT);
    hashed.copy(bytes, KIND_AT + 6, KIND_AT + 8);
    hashed.copy(bytes, HEADER_BYTES, bytes.length);
    return blake3(hashed.written);
  },

  fromJson(json: JsonObject): EventFields {
    const createdAt = parseUint64(json.created_at);
    if (createdAt === undefined) throw invalidEvent('created_at must be a whole number of nanoseconds below 2^64');
    return {
      id: hexField(json, 'event_id', 'id'),
      pubkey: hexField(json, 'pubkey', 'pubkey'),
      sig: hexField(json, 'sig', 'sig'),
      kind: integerField(json, 'kind'),
      createdAt,
      tags: (Array.isArray(json.tags) ? json.tags.map(readTag) : (json.tags ?? [])) as Tag[],
      content: readContent(json),
    };
  },

  toJson(event: PackedEvent): Uint8Array {
    const { content } = event;
    const body = isUtf8(content)
      ? `"content":${JSON.stringify(decodeUtf8(content))}`
      : `"content_b64":"${toBase64(content)}"`;
    return encodeUtf8(
      `{"event_id":"${event.id}","pubkey":"${event.pubkey}","kind":${event.kind},"created_at":${event.createdAt},` +
        `"tags":${JSON.stringify(event.tags)},${body},"sig":"${event.sig}"}`,
    );
  },
};
