import { readUint, writeUint } from '../event/bytes.js';
import { RelayError } from '../event/errors.js';
import { allocate } from '../event/platform.js';

const PREFIX_BYTES = 4;
const NOTHING = new Uint8Array(0);

/** Lays frames end to end, each after its big-endian length. */
export function joinFrames(frames: readonly Uint8Array[]): Uint8Array {
  let length = 0;
  for (const frame of frames) length += PREFIX_BYTES + frame.length;
  const joined = allocate(length);
  let at = 0;
  for (const frame of frames) {
    writeUint(joined, at, PREFIX_BYTES, frame.length);
    joined.set(frame, at + PREFIX_BYTES);
    at += PREFIX_BYTES + frame.length;
  }
  return joined;
}

export function checkFrameLength(length: number, maxBytes: number): void {
  if (length > maxBytes)
    throw new RelayError('too_large', `a frame of ${length} bytes is over the limit of ${maxBytes}`);
}

/** Cuts a byte stream into frames. Only a frame that spans chunks is copied. */
export class FrameReader {
  #prefix = 0;
  #prefixBytes = 0;
  #held: Uint8Array = NOTHING;
  #heldBytes = 0;

  constructor(private readonly maxBytes: number) {}

  /** Whether the stream stands inside a frame. */
  get unfinished(): boolean {
    return this.#prefixBytes > 0;
  }

  /** Throws as soon as a length is over the limit, after which the stream cannot be read on. */
  push(chunk: Uint8Array, deliver: (frame: Uint8Array) => void): void {
    let at = 0;
    while (at < chunk.length) {
      if (this.#prefixBytes < PREFIX_BYTES) {
        const width = Math.min(PREFIX_BYTES - this.#prefixBytes, chunk.length - at);
        this.#prefix = this.#prefix * 256 ** width + readUint(chunk, at, width);
        this.#prefixBytes += width;
        at += width;
        if (this.#prefixBytes < PREFIX_BYTES) return;
        checkFrameLength(this.#prefix, this.maxBytes);
      }
      const piece = chunk.subarray(at, at + this.#prefix - this.#heldBytes);
      at += piece.length;
      const frame = piece.length === this.#prefix ? piece : this.#hold(piece);
      if (!frame) return;
      this.#prefix = this.#prefixBytes = this.#heldBytes = 0;
      this.#held = NOTHING;
      deliver(frame);
    }
  }

  /** Returns the frame once it is whole. Room doubles as bytes arrive, so a length alone reserves no memory. */
  #hold(piece: Uint8Array): Uint8Array | undefined {
    const needed = this.#heldBytes + piece.length;
    if (needed > this.#held.length) {
      const grown = allocate(Math.min(needed * 2, this.#prefix));
      grown.set(this.#held.subarray(0, this.#heldBytes));
      this.#held = grown;
    }
    this.#held.set(piece, this.#heldBytes);
    this.#heldBytes = needed;
    return needed === this.#prefix ? this.#held : undefined;
  }
}
