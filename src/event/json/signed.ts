import { decodeUtf8, encodeUtf8, isUtf8, sha256 } from '../bytes/platform.js';
import { ByteWriter } from '../bytes/writer.js';
import { HEADER_BYTES, ID_AT, PROOF_BYTES, PUBKEY_AT, SIG_AT } from '../record-layout.js';
import type { EventFields, PackedEvent, ProtocolRules, Tag } from '../rules.js';
import { NS_PER_SECOND, nsToSeconds, secondsToNs } from '../time.js';
import { checkTags, checkUnicode, hexField, integerField, invalidEvent, stringField } from './fields.js';
import { type JsonObject, parseJson } from './json.js';

type Encoding = Pick<ProtocolRules, 'pack' | 'unpackTags' | 'unpackContent' | 'computeId' | 'fromJson' | 'toJson'>;

const scratch = new ByteWriter();

/**
 * Nostr and ANP2 both hash a JSON array that ends in the tags and the content. The record keeps those two as JSON
 * text, so hashing and serving an event copy bytes and encode nothing again. For arrays of well-formed strings and
 * safe integers, JSON.stringify writes exactly what RFC 8785 asks for.
 */
export function jsonSigned(authorField: 'pubkey' | 'agent_id', hashedPrefix: string): Encoding {
  const beforeKey = `[${hashedPrefix}"`;
  const afterId = `","${authorField}":"`;
  return {
    pack({ createdAt, tags, content }, out) {
      if (createdAt % NS_PER_SECOND !== 0n) throw invalidEvent('created_at must be a whole number of seconds');
      if (typeof content !== 'string' && !isUtf8(content)) throw invalidEvent('content must be UTF-8');
      const text = typeof content === 'string' ? content : decodeUtf8(content);
      checkUnicode(text, 'content');
      const list = tags instanceof Uint8Array ? parseJson(tags) : tags;
      checkTags(list);
      const tagsLength = out.text(JSON.stringify(list));
      out.text(JSON.stringify(text));
      return tagsLength;
    },

    unpackTags: (packed) => JSON.parse(decodeUtf8(packed)),
    unpackContent: (packed) => encodeUtf8(JSON.parse(decodeUtf8(packed))),

    computeId(event: PackedEvent): Uint8Array {
      const { bytes, contentAt } = event;
      scratch.reset().text(beforeKey);
      scratch.hex(bytes, PUBKEY_AT, SIG_AT);
      scratch.text(`",${nsToSeconds(event.createdAt)},${event.kind},`);
      scratch.copy(bytes, HEADER_BYTES, contentAt);
      scratch.text(',');
      scratch.copy(bytes, contentAt, bytes.length);
      scratch.text(']');
      return sha256(scratch.written);
    },

    fromJson: (json: JsonObject): EventFields => ({
      id: hexField(json, 'id', 'id'),
      pubkey: hexField(json, authorField, 'pubkey'),
      sig: hexField(json, 'sig', 'sig'),
      kind: integerField(json, 'kind'),
      createdAt: secondsToNs(integerField(json, 'created_at')),
      tags: json.tags as Tag[],
      content: stringField(json, 'content'),
    }),

    toJson(event: PackedEvent): Uint8Array {
      const { bytes, contentAt } = event;
      scratch.reset().text('{"id":"');
      scratch.hex(bytes, ID_AT, PUBKEY_AT);
      scratch.text(afterId);
      scratch.hex(bytes, PUBKEY_AT, SIG_AT);
      scratch.text(`","created_at":${nsToSeconds(event.createdAt)},"kind":${event.kind},"tags":`);
      scratch.copy(bytes, HEADER_BYTES, contentAt);
      scratch.text(',"content":');
      scratch.copy(bytes, contentAt, bytes.length);
      scratch.text(',"sig":"');
      scratch.hex(bytes, SIG_AT, PROOF_BYTES);
      scratch.text('"}');
      return scratch.take();
    },
  };
}
