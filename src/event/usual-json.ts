// Aether's JSON as most clients spell it, read straight from its bytes. That makes no strings, and no objects to drop.
import { compareAt, readHexBytes, writeUint } from './bytes.js';
import { RelayError } from './errors.js';
import { parseJson } from './json.js';
import { recordOf } from './parse.js';
import { encodeUtf8 } from './platform.js';
import type { EventRecord } from './record.js';
import { ByteWriter } from './writer.js';

const [SPACE, QUOTE, COMMA, COLON, BACKSLASH, ZERO] = [0x20, 0x22, 0x2c, 0x3a, 0x5c, 0x30];
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d];
/** Below this, every length and count fits the two bytes that packed tags have for it. */
const MAX_BYTES = 65_535;
const MAX_DIGITS = 20;

/** The bytes that stand for themselves in a string. */
const PLAIN = Uint8Array.from({ length: 256 }, (_, code) =>
  Number(code >= SPACE && code < 0x80 && code !== QUOTE && code !== BACKSLASH),
);

const NAMES = ['event_id', 'pubkey', 'kind', 'created_at', 'tags', 'content', 'sig'] as const;
const QUOTED_NAMES = NAMES.map((name) => encodeUtf8(`"${name}"`));
const EVERY_NAME = 2 ** NAMES.length - 1;

const [id, pubkey, sig] = [new Uint8Array(32), new Uint8Array(32), new Uint8Array(64)];
const packedTags = new ByteWriter();

/**
 * What `parseEvent` makes of the Aether event that fills `bytes` from `start` to `end`. Undefined if it would refuse
 * the event, and for any unusual spelling: then the caller asks that, which also words the refusal.
 */
export function readUsualEvent(bytes: Uint8Array, start = 0, end: number = bytes.length): EventRecord | undefined {
  try {
    return end - start <= MAX_BYTES ? new Reader(bytes, start).event(end) : undefined;
  } catch (error) {
    if (error instanceof RelayError) return undefined;
    throw error;
  }
}

/** A method that finds something unusual returns false or undefined, and may leave `at` anywhere. */
class Reader {
  constructor(
    private readonly bytes: Uint8Array,
    private at: number,
  ) {}

  event(end: number): EventRecord | undefined {
    let kind: bigint | undefined;
    let createdAt: bigint | undefined;
    let content: string | Uint8Array | undefined;
    let seen = 0;
    if (!this.#mark(OPEN_OBJECT)) return undefined;
    do {
      let index = 0;
      while (index < NAMES.length && !this.#skip(QUOTED_NAMES[index] as Uint8Array)) index++;
      const name = NAMES[index];
      if (!name || seen & (1 << index) || !this.#mark(COLON)) return undefined;
      seen |= 1 << index;
      if (name === 'kind') kind = this.#integer();
      else if (name === 'created_at') createdAt = this.#integer();
      else if (name === 'content') content = this.#content();
      else if (name === 'tags' ? !this.#tags() : !this.#hex(name === 'sig' ? sig : name === 'pubkey' ? pubkey : id))
        return undefined;
    } while (this.#mark(COMMA));
    if (!this.#mark(CLOSE_OBJECT) || this.at !== end || seen !== EVERY_NAME) return undefined;
    if (kind === undefined || createdAt === undefined || content === undefined) return undefined;
    const tags = packedTags.written;
    return recordOf('aether', { id, pubkey, sig, kind: Number(kind), createdAt, tags, content });
  }

  #skip(text: Uint8Array): boolean {
    const found = compareAt(this.bytes, this.at, text, 0, text.length) === 0;
    if (found) this.at += text.length;
    return found;
  }

  /** Python puts a space after commas and colons. */
  #mark(mark: number): boolean {
    if (this.bytes[this.at] !== mark) return false;
    if (this.bytes[++this.at] === SPACE) this.at++;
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

  /** Only packs them: the record checks them. */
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

function decimal(digits: Uint8Array, start: number, end: number): number {
  let value = 0;
  for (let at = start; at < end; at++) value = value * 10 + (digits[at] as number) - ZERO;
  return value;
}
