// The FlatBuffers runtime for JavaScript checks no offset or length, so nothing is read before it passes here.
import { ByteBuffer } from 'flatbuffers';
import { decodeUtf8, isUtf8 } from '../event/platform.js';
import { TABLES } from './generated/tables.js';
import { invalidMessage } from './messages.js';

export type TableName = keyof typeof TABLES;

interface Field {
  readonly name: string;
  readonly vector: boolean;
  /** A number is a scalar's size in bytes. */
  readonly type: number | 'string' | TableName;
}

const OFFSET_BYTES = 4;
const VTABLE_HEADER_BYTES = 4;
/** Many offsets may point at one value. Counted once for each, a buffer may come to this many times its size. */
const MAX_EXPANSION = 2;

/** No table of the schemas contains itself, so they bound the depth of the walk. */
class Verifier {
  #budget: number;

  constructor(private readonly buffer: ByteBuffer) {
    this.#budget = buffer.capacity() * MAX_EXPANSION;
  }

  /** Checks the offset at `at` and the table that it points to. */
  table(at: number, name: TableName): void {
    const { buffer } = this;
    const table = this.#follow(at, name);
    const vtable = table - buffer.readInt32(table);
    this.#within(vtable, VTABLE_HEADER_BYTES, name);
    // The runtime reads a vtable's entries as signed, so the same is done here.
    const vtableBytes = buffer.readInt16(vtable);
    if (vtableBytes < VTABLE_HEADER_BYTES || vtableBytes % 2 !== 0) throw malformed(name, 'has a broken vtable');
    this.#within(vtable, vtableBytes, name);
    let slot = VTABLE_HEADER_BYTES;
    for (const field of TABLES[name] as readonly Field[]) {
      if (slot >= vtableBytes) break;
      const offset = buffer.readInt16(vtable + slot);
      if (offset < 0) throw malformed(name, 'has a broken vtable');
      if (offset > 0) this.#field(table + offset, field);
      slot += 2;
    }
  }

  #field(at: number, { name, vector, type }: Field): void {
    if (typeof type === 'number') {
      if (vector) this.#vector(at, type, name);
      else this.#within(at, type, name);
    } else if (vector) {
      const start = this.#vector(at, OFFSET_BYTES, name);
      const end = start + this.buffer.readUint32(start - OFFSET_BYTES) * OFFSET_BYTES;
      for (let item = start; item < end; item += OFFSET_BYTES) this.#reference(item, type, name);
    } else this.#reference(at, type, name);
  }

  #reference(at: number, type: 'string' | TableName, name: string): void {
    if (type === 'string') this.#string(at, name);
    else this.table(at, type);
  }

  #string(at: number, name: string): void {
    const bytes = this.buffer.bytes();
    const start = this.#vector(at, 1, name);
    const end = start + this.buffer.readUint32(start - OFFSET_BYTES);
    if (bytes[end] !== 0) throw malformed(name, 'does not end in a zero byte');
    // Most strings are short and ASCII, for which this loop is quicker than a native call.
    let ascii = start;
    while (ascii < end && (bytes[ascii] as number) < 0x80) ascii++;
    if (ascii < end && !isUtf8(bytes.subarray(ascii, end))) throw malformed(name, 'is not UTF-8');
  }

  /** Returns where the items start. */
  #vector(at: number, itemBytes: number, name: string): number {
    const vector = this.#follow(at, name);
    const length = this.buffer.readUint32(vector) * itemBytes;
    this.#within(vector + OFFSET_BYTES, length, name);
    this.#spend(length);
    return vector + OFFSET_BYTES;
  }

  #follow(at: number, name: string): number {
    this.#within(at, OFFSET_BYTES, name);
    const target = at + this.buffer.readUint32(at);
    if (target === at) throw malformed(name, 'points at itself');
    this.#within(target, OFFSET_BYTES, name);
    this.#spend(OFFSET_BYTES);
    return target;
  }

  #within(at: number, length: number, name: string): void {
    if (at < 0 || at + length > this.buffer.capacity()) throw malformed(name, 'lies outside the buffer');
  }

  #spend(bytes: number): void {
    this.#budget -= bytes;
    if (this.#budget < 0) throw malformed('the buffer', `unfolds to more than ${MAX_EXPANSION} times its size`);
  }
}

function malformed(name: string, fault: string): Error {
  return invalidMessage(`malformed FlatBuffer: ${name} ${fault}`);
}

/** The runtime's own string reader drops a leading byte-order mark, which in a tag is part of what was signed. */
class ExactBuffer extends ByteBuffer {
  override __string(offset: number): string {
    const start = this.__vector(offset);
    return decodeUtf8(this.bytes(), start, start + this.__vector_len(offset));
  }
}

/** Returns a buffer on which the generated accessors of `root` are safe, or throws a RelayError. */
export function verified(bytes: Uint8Array, root: TableName): ByteBuffer {
  const buffer = new ExactBuffer(bytes);
  new Verifier(buffer).table(0, root);
  return buffer;
}

/** Tells an absent vector from an empty one, which the generated accessors do not. */
export function hasField<Name extends TableName>(
  table: { bb: ByteBuffer | null; bb_pos: number },
  name: Name,
  field: (typeof TABLES)[Name][number]['name'],
): boolean {
  const index = (TABLES[name] as readonly Field[]).findIndex((candidate) => candidate.name === field);
  return Boolean(table.bb?.__offset(table.bb_pos, VTABLE_HEADER_BYTES + 2 * index));
}
