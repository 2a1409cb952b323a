// Deterministic CBOR, as a strict subset of JSON (ANP2 §9.2).
import { decode, encode, type Token, Tokenizer, Type } from 'cborg';
import { isUtf8 } from '../../src/event/bytes/platform.js';
import { messageOf, RelayError } from '../../src/event/errors.js';
import { MAX_JSON_DEPTH } from '../../src/event/json/json.js';

export const CBOR_TYPE = 'application/anp+cbor';

const OPTIONS = {
  strict: true,
  allowIndefinite: false,
  allowUndefined: false,
  allowInfinity: false,
  allowNaN: false,
  allowBigInt: false,
  rejectDuplicateMapKeys: true,
  retainStringBytes: true,
};
const HALF_FLOAT = 0xf9;
const SINGLE_FLOAT = 0xfa;
const DOUBLE_FLOAT = 0xfb;

interface Container {
  /** Items still to come; a map's keys count as items. */
  left: number;
  readonly isMap: boolean;
  lastKey?: Uint8Array;
}

/** Adds the refusals that cborg has no option for. */
class StrictTokenizer extends Tokenizer {
  readonly #open: Container[] = [];

  override next(): Token {
    const start = this.pos();
    const token = super.next();
    const encoded = this.data.subarray(start, this.pos());
    if (token.type === Type.bytes) throw new Error('byte strings are not allowed');
    if (token.type === Type.tag) throw new Error('tags are not allowed');
    if (token.type === Type.string) {
      if (token.byteValue && !isUtf8(token.byteValue)) throw new Error('text must be UTF-8');
      // Decoded again, because cborg drops a leading byte-order mark, which is part of what was signed.
      if (token.byteValue) token.value = Buffer.from(token.byteValue).toString();
    }
    if (encoded[0] === HALF_FLOAT) throw new Error('half-precision floats are not allowed');
    if (encoded[0] === DOUBLE_FLOAT && Math.fround(token.value) === token.value) {
      throw new Error('a float that fits 32 bits must be written in 32');
    }
    if (token.type === Type.float && Number.isSafeInteger(token.value))
      throw new Error('a whole number must be an integer');
    this.#track(token, encoded);
    return token;
  }

  #track(token: Token, encoded: Uint8Array): void {
    while (this.#open.at(-1)?.left === 0) this.#open.pop();
    const parent = this.#open.at(-1);
    if (parent?.isMap && parent.left % 2 === 0) {
      if (parent.lastKey && Buffer.compare(parent.lastKey, encoded) >= 0) {
        throw new Error('map keys must be distinct, and sorted by their encoded bytes');
      }
      parent.lastKey = encoded;
    }
    if (parent) parent.left--;
    const isMap = token.type === Type.map;
    if (!isMap && token.type !== Type.array) return;
    if (this.#open.push({ left: token.value * (isMap ? 2 : 1), isMap }) > MAX_JSON_DEPTH) {
      throw new Error(`it is nested more than ${MAX_JSON_DEPTH} levels deep`);
    }
  }
}

export function decodeCbor(bytes: Uint8Array): unknown {
  try {
    return decode(bytes, { ...OPTIONS, tokenizer: new StrictTokenizer(bytes, OPTIONS) });
  } catch (error) {
    throw new RelayError('invalid_message', `not deterministic CBOR: ${messageOf(error)}`);
  }
}

/** cborg's default order of text keys is that of their encoded bytes. It writes floats in 64 bits or else in as few as 16. */
export function encodeCbor(value: unknown): Uint8Array {
  const wide = encode(value, { float64: true });
  const [tokens, parts] = [new Tokenizer(wide, { allowBigInt: true }), [] as Uint8Array[]];
  let copied = 0;
  while (!tokens.done()) {
    const [start, { type, value: number }] = [tokens.pos(), tokens.next()];
    if (type !== Type.float || Math.fround(number) !== number) continue;
    const narrow = Buffer.alloc(5, SINGLE_FLOAT);
    narrow.writeFloatBE(number, 1);
    parts.push(wide.subarray(copied, start), narrow);
    copied = tokens.pos();
  }
  return Buffer.concat([...parts, wide.subarray(copied)]);
}
