import { allocate, writeHex, writeUtf8 } from './platform.js';

const USUAL_BYTES = 256 * 1024;
/** Up to this length a loop is quicker than a call into the runtime. */
const SHORT = 32;
const HEX_DIGITS = Uint8Array.from('0123456789abcdef', (digit) => digit.charCodeAt(0));

/**
 * Room in which bytes are put together. Making a buffer costs more than filling it, so a writer is kept and used
 * again: from `reset` to `take` or the last use of `written`, nothing else may use it.
 */
export class ByteWriter {
  bytes: Uint8Array = allocate(USUAL_BYTES);
  length = 0;

  get written(): Uint8Array {
    return this.bytes.subarray(0, this.length);
  }

  reset(): this {
    if (this.bytes.length > 8 * USUAL_BYTES) this.bytes = allocate(USUAL_BYTES);
    this.length = 0;
    return this;
  }

  /** A copy of what was written. */
  take(): Uint8Array {
    const copy = allocate(this.length);
    copy.set(this.written);
    return copy;
  }

  /** Passes over `count` bytes that the caller will fill, and returns where they start. It may replace `bytes`. */
  skip(count: number): number {
    const at = this.length;
    this.length += count;
    if (this.length > this.bytes.length) {
      const grown = allocate(2 * this.length);
      grown.set(this.bytes.subarray(0, at));
      this.bytes = grown;
    }
    return at;
  }

  byte(value: number): void {
    const at = this.skip(1);
    this.bytes[at] = value;
  }

  /** Returns where they start. */
  put(bytes: Uint8Array): number {
    const at = this.skip(bytes.length);
    this.bytes.set(bytes, at);
    return at;
  }

  copy(source: Uint8Array, start: number, end: number): void {
    const at = this.skip(end - start);
    copyBytes(source, start, end, this.bytes, at);
  }

  /** As UTF-8. Returns the number of bytes. */
  text(text: string): number {
    const at = this.skip(3 * text.length);
    const { bytes } = this;
    let length = 0;
    if (text.length <= SHORT) {
      for (; length < text.length && text.charCodeAt(length) < 0x80; length++)
        bytes[at + length] = text.charCodeAt(length);
    }
    if (length < text.length) length = writeUtf8(text, bytes, at);
    this.length = at + length;
    return length;
  }

  hex(source: Uint8Array, start = 0, end: number = source.length): void {
    const at = this.skip(2 * (end - start));
    const { bytes } = this;
    if (end - start > 2 * SHORT) {
      writeHex(source, start, end, bytes, at);
      return;
    }
    for (let i = 0; i < end - start; i++) {
      const byte = source[start + i] as number;
      bytes[at + 2 * i] = HEX_DIGITS[byte >> 4] as number;
      bytes[at + 2 * i + 1] = HEX_DIGITS[byte & 15] as number;
    }
  }
}

export function copyBytes(source: Uint8Array, start: number, end: number, target: Uint8Array, at: number): void {
  if (end - start > SHORT) target.set(source.subarray(start, end), at);
  else for (let i = start; i < end; i++) target[at + i - start] = source[i] as number;
}
