import { concat } from './bytes.js';
import { checkTags, checkUnicode, hexField, integerField, invalidEvent, stringField } from './fields.js';
import type { JsonObject } from './json.js';
import { decodeUtf8, encodeUtf8, isUtf8, sha256 } from './platform.js';
import type { EventFields, EventRecord } from './record.js';
import type { ProtocolRules, Tag } from './rules.js';
import { NS_PER_SECOND, nsToSeconds, secondsToNs } from './time.js';

type Encoding = Pick<ProtocolRules, 'pack' | 'unpackTags' | 'unpackContent' | 'computeId' | 'fromJson' | 'toJson'>;

const COMMA = encodeUtf8(',');
const END_OF_ARRAY = encodeUtf8(']');
const CONTENT_KEY = encodeUtf8(',"content":');

/**
 * Nostr and ANP2 both hash a JSON array that ends in the tags and the content. The record keeps those two as JSON
 * text, so hashing and serving an event copy bytes and encode nothing again. For arrays of well-formed strings and
 * safe integers, JSON.stringify writes exactly what RFC 8785 asks for.
 */
export function jsonSigned(authorField: 'pubkey' | 'agent_id', hashedPrefix: string): Encoding {
  return {
    pack({ createdAt, tags, content }) {
      if (createdAt % NS_PER_SECOND !== 0n) throw invalidEvent('created_at must be a whole number of seconds');
      if (typeof content !== 'string' && !isUtf8(content)) throw invalidEvent('content must be UTF-8');
      const text = typeof content === 'string' ? content : decodeUtf8(content);
      checkUnicode(text, 'content');
      checkTags(tags);
      return { tags: encodeUtf8(JSON.stringify(tags)), content: encodeUtf8(JSON.stringify(text)) };
    },

    unpackTags: (packed) => JSON.parse(decodeUtf8(packed)),
    unpackContent: (packed) => encodeUtf8(JSON.parse(decodeUtf8(packed))),

    computeId(event: EventRecord): Uint8Array {
      const head = encodeUtf8(`[${hashedPrefix}"${event.pubkey}",${nsToSeconds(event.createdAt)},${event.kind},`);
      return sha256(concat([head, event.packedTags, COMMA, event.packedContent, END_OF_ARRAY]));
    },

    fromJson: (json: JsonObject): EventFields => ({
      id: hexField(json, 'id', 32),
      pubkey: hexField(json, authorField, 32),
      sig: hexField(json, 'sig', 64),
      kind: integerField(json, 'kind'),
      createdAt: secondsToNs(integerField(json, 'created_at')),
      tags: json.tags as Tag[],
      content: stringField(json, 'content'),
    }),

    toJson(event: EventRecord): Uint8Array {
      const head = encodeUtf8(
        `{"id":"${event.id}","${authorField}":"${event.pubkey}","created_at":${nsToSeconds(event.createdAt)},` +
          `"kind":${event.kind},"tags":`,
      );
      return concat([head, event.packedTags, CONTENT_KEY, event.packedContent, encodeUtf8(`,"sig":"${event.sig}"}`)]);
    },
  };
}
