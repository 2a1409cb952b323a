// An event's JSON as most clients spell it, read straight from its bytes, without the strings that a parser would make.
import { compareAt, readHexBytes, writeUint } from '../bytes/bytes.js';
import { decodeUtf8, encodeUtf8 } from '../bytes/platform.js';
import { ByteWriter } from '../bytes/writer.js';
import { RelayError } from '../errors.js';
import { EventRecord } from '../record.js';
import type { Protocol, ProtocolRules } from '../rules.js';
import { NS_PER_SECOND } from '../time.js';
import { parseJson } from './json.js';
import { recordOf } from './parse.js';

const [SPACE, QUOTE, COMMA, COLON, BACKSLASH, ZERO] = [0x20, 0x22, 0x2c, 0x3a, 0x5c, 0x30];
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d];
/** Below this, every length and count fits the two bytes that packed tags have for it. */
const MAX_BYTES = 65_535;
const MAX_DIGITS = 20;

/** The bytes that stand for themselves in a string. */
const PLAIN = Uint8Array.from({ length: 256 }, (_, code) =>
  Number(code >= SPACE && code < 0x80 && code !== QUOTE && code !== BACKSLASH),
);

const FIELDS = ['id', 'pubkey', 'kind', 'created_at', 'tags', 'content', 'sig'] as const;
const EVERY_FIELD = 2 ** FIELDS.length - 1;

function quotedNames(id: string, pubkey: string): Uint8Array[] {
  return [id, pubkey, ...FIELDS.slice(2)].map((name) => encodeUtf8(`"${name}"`));
}

const NAMES: Record<Protocol, Uint8Array[]> = {
  aether: quotedNames('event_id', 'pubkey'),
  nostr: quotedNames('id', 'pubkey'),
  anp2: quotedNames('id', 'agent_id'),
};

const [id, pubkey, sig] = [new Uint8Array(32), new Uint8Array(32), new Uint8Array(64)];
const packedTags = new ByteWriter();

/**
 * What `parseEvent` makes of the event that fills `bytes` from `start` to `end`. Undefined if it would refuse
 * the event, and for any unusual spelling: then the caller asks that, which also words the refusal.
 */
export function readUsualEvent(
  protocol: Protocol,
  bytes: Uint8Array,
  start = 0,
  end: number = bytes.length,
): EventRecord | undefined {
  try {
    return end - start <= MAX_BYTES ? new Reader(bytes, start).event(protocol, end) : undefined;
  } catch (error) {
    if (error instanceof RelayError) return undefined;
    throw error;
  }
}

/** A method that finds something unusual returns false or undefined, and may leave `at` anywhere. */
class Reader {
  #spaced = false;

  constructor(
    private readonly bytes: Uint8Array,
    private at: number,
  ) {}

  event(protocol: Protocol, end: number): EventRecord | undefined {
    const { bytes } = this;
    const names = NAMES[protocol];
    let kind: bigint | undefined;
    let time: bigint | undefined;
    let tagsText: Uint8Array | undefined;
    let content: string | Uint8Array | undefined;
    let seen = 0;
    if (!this.#mark(OPEN_OBJECT)) return undefined;
    do {
      let index = 0;
      while (index < names.length && (seen & (1 << index) || !this.#skip(names[index] as Uint8Array))) index++;
      const field = FIELDS[index];
      if (!field || !this.#mark(COLON)) return undefined;
      seen |= 1 << index;
      const start = this.at;
      if (field === 'kind') kind = this.#integer();
      else if (field === 'created_at') time = this.#integer();
      else if (field === 'content') content = this.#content();
      else if (field === 'tags') tagsText = this.#tags() ? bytes.subarray(start, this.at) : undefined;
      else if (!this.#hex(field === 'sig' ? sig : field === 'pubkey' ? pubkey : id)) return undefined;
    } while (this.#mark(COMMA));
    if (!this.#mark(CLOSE_OBJECT) || this.at !== end || seen !== EVERY_FIELD) return undefined;
    if (kind === undefined || time === undefined || !tagsText || content === undefined) return undefined;

    const isAether = protocol === 'aether';
    const tags = isAether ? packedTags.written : JSON.parse(decodeUtf8(tagsText));
    const createdAt = isAether ? time : time * NS_PER_SECOND;
    const fields = { id, pubkey, sig, kind: Number(kind), createdAt, tags, content };
    if (isAether || this.#spaced || typeof content === 'string') return recordOf(protocol, fields);
    return EventRecord.from(protocol, fields, asSent(tagsText, content));
  }

  #skip(text: Uint8Array): boolean {
    const found = compareAt(this.bytes, this.at, text, 0, text.length) === 0;
    if (found) this.at += text.length;
    return found;
  }

  /** Python puts a space after commas and colons. */
  #mark(mark: number): boolean {
    if (this.bytes[this.at] !== mark) return false;
    if (this.bytes[++this.at] !== SPACE) return true;
    this.at++;
    this.#spaced = true;
    return true;
  }

  #integer(): bigint | undefined {
    const { bytes, at: start } = this;
    let end = start;
    while ((bytes[end] as number) >= ZERO && (bytes[end] as number) <= ZERO + 9) end++;
    this.at = end;
    if (end === start || end - start > (bytes[start] === ZERO ? 1 : MAX_DIGITS)) return undefined;
    // In two parts, each of which a double holds exactly.
    const split = Math.max(start, end - 9);
    return BigInt(decimal(bytes, start, split)) * 1_000_000_000n + BigInt(decimal(bytes, split, end));
  }

  #hex(target: Uint8Array): boolean {
    const { bytes } = this;
    const start = this.at + 1;
    const end = start + 2 * target.length;
    this.at = end + 1;
    return bytes[start - 1] === QUOTE && bytes[end] === QUOTE && readHexBytes(bytes, start, target);
  }

  /** Where the string that opens at `at` closes, or where it first holds other than ASCII that stands for itself. */
  #plainEnd(): number {
    const { bytes } = this;
    const { length } = bytes;
    let at = this.at + 1;
    while (at < length && PLAIN[bytes[at] as number]) at++;
    return at;
  }

  #content(): string | Uint8Array | undefined {
    const { bytes } = this;
    const start = this.at;
    if (bytes[start] !== QUOTE) return undefined;
    const plainEnd = this.#plainEnd();
    let end = plainEnd;
    while (end < bytes.length && bytes[end] !== QUOTE) end += bytes[end] === BACKSLASH ? 2 : 1;
    this.at = end + 1;
    return end === plainEnd ? bytes.subarray(start + 1, end) : (parseJson(bytes.subarray(start, end + 1)) as string);
  }

  /** Packs them as Aether does, and leaves its limits to the record. */
  #tags(): boolean {
    const countAt = packedTags.reset().skip(2);
    let count = 0;
    if (!this.#mark(OPEN_LIST)) return false;
    while (!this.#mark(CLOSE_LIST)) {
      if ((count++ > 0 && !this.#mark(COMMA)) || !this.#tag()) return false;
    }
    writeUint(packedTags.bytes, countAt, 2, count);
    return true;
  }

  #tag(): boolean {
    if (!this.#mark(OPEN_LIST) || !this.#tagItem(1)) return false;
    const countAt = packedTags.skip(2);
    let count = 0;
    for (; this.#mark(COMMA); count++) if (!this.#tagItem(2)) return false;
    writeUint(packedTags.bytes, countAt, 2, count);
    return this.#mark(CLOSE_LIST);
  }

  #tagItem(lengthWidth: number): boolean {
    const { bytes } = this;
    const start = this.at + 1;
    const end = this.#plainEnd();
    if (bytes[start - 1] !== QUOTE || bytes[end] !== QUOTE || (end - start) >> (8 * lengthWidth)) return false;
    const lengthAt = packedTags.skip(lengthWidth);
    writeUint(packedTags.bytes, lengthAt, lengthWidth, end - start);
    packedTags.copy(bytes, start, end);
    this.at = end + 1;
    return true;
  }
}

/** Nostr and ANP2 records hold JSON text, and compact text in plain ASCII is already what they hash. */
function asSent(tagsText: Uint8Array, content: Uint8Array): ProtocolRules['pack'] {
  return (_fields, out) => {
    out.put(tagsText);
    out.byte(QUOTE);
    out.put(content);
    out.byte(QUOTE);
    return tagsText.length;
  };
}

function decimal(digits: Uint8Array, start: number, end: number): number {
  let value = 0;
  for (let at = start; at < end; at++) value = value * 10 + (digits[at] as number) - ZERO;
  return value;
}
