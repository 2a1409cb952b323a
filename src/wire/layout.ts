// Writing FlatBuffers front to back, for the few tables that every event passes through. The builder of the
// `flatbuffers` package takes several times as long. A test has flatc read what is written here.
import type { ByteWriter } from '../event/bytes/writer.js';

export const OFFSET_BYTES = 4;

/** A vtable and, aligned after it, an empty table of `size` bytes. A field at offset 0 is absent. */
export class TableLayout {
  readonly #template: Uint8Array;
  readonly #tableAt: number;

  constructor(size: number, fieldOffsets: readonly number[]) {
    const vtable = [4 + 2 * fieldOffsets.length, size, ...fieldOffsets];
    this.#tableAt = Math.ceil(vtable.length / 2) * OFFSET_BYTES;
    this.#template = new Uint8Array(this.#tableAt + size);
    vtable.forEach((value, i) => {
      this.#template[2 * i] = value;
    });
    this.#template[this.#tableAt] = this.#tableAt;
  }

  /** Returns where the table starts. */
  write(out: ByteWriter): number {
    return out.put(this.#template) + this.#tableAt;
  }
}

export function setUint32({ bytes }: ByteWriter, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >>> 8;
  bytes[at + 2] = value >>> 16;
  bytes[at + 3] = value >>> 24;
}

/** Makes the offset at `from` point at `to`. */
export function link(out: ByteWriter, from: number, to: number): void {
  setUint32(out, from, to - from);
}

/** Pads with zeros until what was written since `origin` is a multiple of `size`. */
export function align(out: ByteWriter, origin: number, size: number): void {
  for (let at = out.skip((origin - out.length) & (size - 1)); at < out.length; at++) out.bytes[at] = 0;
}

/** Starts the vector or string that the field at `field` points at, and returns where its length is to go. */
export function startVector(out: ByteWriter, field: number): number {
  const at = out.skip(OFFSET_BYTES);
  link(out, field, at);
  return at;
}

export function writeBytes(out: ByteWriter, field: number, source: Uint8Array, start: number, end: number): void {
  const at = startVector(out, field);
  setUint32(out, at, end - start);
  out.copy(source, start, end);
  align(out, at, OFFSET_BYTES);
}

export function writeString(out: ByteWriter, field: number, text: string): void {
  const at = startVector(out, field);
  setUint32(out, at, out.text(text));
  out.byte(0);
  align(out, at, OFFSET_BYTES);
}
