// Data frames (RFC 6455, section 5.2). `ws` makes several objects and writes for each; here a turn's worth is one.
import { randomFillSync } from 'node:crypto';
import { writeUint } from '../event/bytes/bytes.js';

/** The first byte of a frame that is a whole message. */
export const FRAME = { text: 0x81, binary: 0x82, ping: 0x89, deflatedText: 0xc1 } as const;
const MASKED = 0x80;
/** Lengths from these up take two and eight more bytes. */
const [MEDIUM, LONG] = [126, 65_536];
const MASK_BYTES = 4;

const masks = Buffer.alloc(4096);
let masksUsed = masks.length;

function lengthBytes(length: number): number {
  return length < MEDIUM ? 0 : length < LONG ? 2 : 8;
}

export class OutgoingMessages {
  /** The bytes that `take` would give. */
  length = 0;
  #messages: { parts: readonly Uint8Array[]; type: number; length: number }[] = [];

  /** A client must mask what it sends. */
  constructor(private readonly masked: boolean) {}

  add(parts: readonly Uint8Array[], type: number): void {
    let length = 0;
    for (const part of parts) length += part.length;
    this.#messages.push({ parts, type, length });
    this.length += 2 + lengthBytes(length) + (this.masked ? MASK_BYTES : 0) + length;
  }

  take(): Buffer {
    const frames = Buffer.allocUnsafe(this.length);
    let at = 0;
    for (const { parts, type, length } of this.#messages) {
      const width = lengthBytes(length);
      frames[at] = type;
      frames[at + 1] = (this.masked ? MASKED : 0) | (width === 0 ? length : width === 2 ? MEDIUM : MEDIUM + 1);
      writeUint(frames, at + 2, width, length);
      at += 2 + width + (this.masked ? MASK_BYTES : 0);
      for (const part of parts) {
        frames.set(part, at);
        at += part.length;
      }
      if (this.masked) mask(frames, at - length, length);
    }
    this.#messages = [];
    this.length = 0;
    return frames;
  }
}

/** Writes a new mask before the payload, and applies it. */
function mask(frames: Buffer, start: number, length: number): void {
  if (masksUsed === masks.length) {
    randomFillSync(masks);
    masksUsed = 0;
  }
  const maskAt = start - MASK_BYTES;
  for (let i = 0; i < MASK_BYTES; i++) frames[maskAt + i] = masks[masksUsed++] as number;
  for (let i = 0; i < length; i++)
    frames[start + i] = (frames[start + i] as number) ^ (frames[maskAt + (i & 3)] as number);
}
