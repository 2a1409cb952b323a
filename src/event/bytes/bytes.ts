import { allocate } from './platform.js';

const NOT_HEX = /[^0-9a-f]/;

/** Whether `value` is lowercase hex, of exactly `byteLength` bytes if that is given. */
export function isHex(value: unknown, byteLength?: number): value is string {
  return (
    typeof value === 'string' && (byteLength === undefined || value.length === byteLength * 2) && !NOT_HEX.test(value)
  );
}

/** Negative for what is not a lowercase digit. */
const DIGITS = Int16Array.from({ length: 256 }, (_, code) => '0123456789abcdef'.indexOf(String.fromCharCode(code)));

/** Decodes into `target`, and returns whether it was lowercase hex. Without a branch, since digits come at random. */
export function readHex(hex: string, target: Uint8Array, at: number): boolean {
  let faults = 0;
  for (let i = 0; 2 * i < hex.length; i++) {
    const high = hex.charCodeAt(2 * i);
    const low = hex.charCodeAt(2 * i + 1);
    const byte = ((DIGITS[high & 127] as number) << 4) | (DIGITS[low & 127] as number);
    faults |= (byte >> 8) | ((high | low) >> 7);
    target[at + i] = byte;
  }
  return faults === 0;
}

/** The same for digits that are bytes, from `start` and as many as fill `target`. */
export function readHexBytes(source: Uint8Array, start: number, target: Uint8Array): boolean {
  let faults = 0;
  for (let i = 0; i < target.length; i++) {
    const byte =
      ((DIGITS[source[start + 2 * i] as number] as number) << 4) |
      (DIGITS[source[start + 2 * i + 1] as number] as number);
    faults |= byte;
    target[i] = byte;
  }
  return faults >= 0;
}

export function concat(parts: readonly Uint8Array[]): Uint8Array {
  let length = 0;
  for (const part of parts) length += part.length;
  const joined = allocate(length);
  let at = 0;
  for (const part of parts) {
    joined.set(part, at);
    at += part.length;
  }
  return joined;
}

/** Compares `length` bytes in place; not constant-time, so never for secrets. */
export function compareAt(a: Uint8Array, aStart: number, b: Uint8Array, bStart: number, length: number): number {
  for (let i = 0; i < length; i++) {
    const difference = (a[aStart + i] as number) - (b[bStart + i] as number);
    if (difference !== 0) return difference;
  }
  return 0;
}

/** Reads a big-endian unsigned integer, which must be below 2^53. */
export function readUint(bytes: Uint8Array, at: number, width: number): number {
  let value = 0;
  for (let i = 0; i < width; i++) value = value * 256 + (bytes[at + i] as number);
  return value;
}

export function writeUint(bytes: Uint8Array, at: number, width: number, value: number): void {
  // In two words, because shifts are much quicker than division.
  let rest = value >>> 0;
  for (let i = width - 1; i >= 0; i--) {
    bytes[at + i] = rest;
    rest = i === width - 4 ? (value / 2 ** 32) >>> 0 : rest >>> 8;
  }
}

const wordBytes = new Uint8Array(8);
const word = new DataView(wordBytes.buffer);

export function readUint64(bytes: Uint8Array, at: number): bigint {
  for (let i = 0; i < 8; i++) wordBytes[i] = bytes[at + i] as number;
  return word.getBigUint64(0);
}

export function writeUint64(bytes: Uint8Array, at: number, value: bigint): void {
  word.setBigUint64(0, value);
  for (let i = 0; i < 8; i++) bytes[at + i] = wordBytes[i] as number;
}
