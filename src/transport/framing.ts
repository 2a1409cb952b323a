import { writeUint } from '../event/bytes/bytes.js';
import { allocate } from '../event/bytes/platform.js';
import type { ByteWriter } from '../event/bytes/writer.js';
import { RelayError } from '../event/errors.js';
import type { Unfinished } from './channel.js';

const PREFIX_BYTES = 4;
/** Holds a Noise message in hex. Such rooms are used again, since a stream of new ones keeps the collector busy. */
const ROOM_BYTES = 132 * 1024;
const SMALL_FRAME_BYTES = 4096;
const MAX_SPARE_ROOMS = 16;
const spareRooms: Uint8Array[] = [];
const NOTHING = new Uint8Array(0);

/** A frame follows its big-endian length. Returns what `endFrame` takes once the frame is written. */
export function startFrame(out: ByteWriter): number {
  return out.skip(PREFIX_BYTES);
}

export function endFrame(out: ByteWriter, prefixAt: number): void {
  writeUint(out.bytes, prefixAt, PREFIX_BYTES, out.length - prefixAt - PREFIX_BYTES);
}

/** One frame after its length. */
export function framed(frame: Uint8Array): Uint8Array {
  const bytes = allocate(PREFIX_BYTES + frame.length);
  writeUint(bytes, 0, PREFIX_BYTES, frame.length);
  bytes.set(frame, PREFIX_BYTES);
  return bytes;
}

/** For a stream of whole frames. */
export function forEachFrame(stream: Uint8Array, visit: (frame: Uint8Array) => void): void {
  new FrameReader(Infinity).push(stream, visit);
}

export function checkFrameLength(length: number, maxBytes: number): void {
  if (length > maxBytes)
    throw new RelayError('too_large', `a frame of ${length} bytes is over the limit of ${maxBytes}`);
}

/** Cuts a byte stream into frames. Only a frame that spans chunks is copied, and each lasts until `deliver` returns. */
export class FrameReader {
  #prefix = 0;
  #prefixBytes = 0;
  #held: Uint8Array = NOTHING;
  #heldBytes = 0;
  #since: number | undefined;

  constructor(private readonly maxBytes: number) {}

  /** The frame that the stream stands inside, if it does. Its time runs from when this is first asked. */
  get unfinished(): Unfinished | undefined {
    if (this.#prefixBytes === 0) return undefined;
    this.#since ??= performance.now();
    return { bytes: this.#held.length, since: this.#since };
  }

  /** Throws as soon as a length is over the limit, after which the stream cannot be read on. */
  push(chunk: Uint8Array, deliver: (frame: Uint8Array) => void): void {
    let at = 0;
    while (at < chunk.length) {
      if (this.#prefixBytes < PREFIX_BYTES) {
        for (; this.#prefixBytes < PREFIX_BYTES && at < chunk.length; this.#prefixBytes++) {
          this.#prefix = this.#prefix * 256 + (chunk[at++] as number);
        }
        if (this.#prefixBytes < PREFIX_BYTES) return;
        checkFrameLength(this.#prefix, this.maxBytes);
      }
      const piece = chunk.subarray(at, at + this.#prefix - this.#heldBytes);
      at += piece.length;
      const frame = piece.length === this.#prefix ? piece : this.#hold(piece);
      if (!frame) return;
      this.#prefix = this.#prefixBytes = this.#heldBytes = 0;
      this.#since = undefined;
      const held = this.#held;
      this.#held = NOTHING;
      deliver(frame);
      if (held.length === ROOM_BYTES && spareRooms.length < MAX_SPARE_ROOMS) spareRooms.push(held);
    }
  }

  /** Returns the frame once it is whole. Room doubles as bytes arrive, so a length alone reserves little. */
  #hold(piece: Uint8Array): Uint8Array | undefined {
    const needed = this.#heldBytes + piece.length;
    if (needed > this.#held.length) {
      const grown = this.#roomFor(needed);
      grown.set(this.#held.subarray(0, this.#heldBytes));
      this.#held = grown;
    }
    this.#held.set(piece, this.#heldBytes);
    this.#heldBytes = needed;
    return needed === this.#prefix ? this.#held.subarray(0, needed) : undefined;
  }

  #roomFor(needed: number): Uint8Array {
    if (needed > ROOM_BYTES) return allocate(Math.min(needed * 2, this.#prefix));
    return this.#prefix < SMALL_FRAME_BYTES ? allocate(this.#prefix) : (spareRooms.pop() ?? allocate(ROOM_BYTES));
  }
}
