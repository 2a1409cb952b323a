// The FlatBuffers runtime for JavaScript checks no offset or length, so nothing is read before it passes here.
import { ByteBuffer } from 'flatbuffers';
import { decodeUtf8, isUtf8 } from '../event/bytes/platform.js';
import { TABLES } from './generated/tables.js';
import { invalidMessage } from './messages.js';

export type TableName = keyof typeof TABLES;

interface Field {
  readonly name: string;
  readonly vector: boolean;
  /** A scalar's size in bytes, or 0 for an offset. */
  readonly size: number;
  /** For an offset to a table rather than a string. */
  readonly table: Table | undefined;
}

interface Table {
  readonly name: string;
  readonly fields: readonly Field[];
}

const OFFSET_BYTES = 4;
const VTABLE_HEADER_BYTES = 4;
/** Many offsets may point at one value. Counted once for each, a buffer may come to this many times its size. */
const MAX_EXPANSION = 2;

/** No table of the schemas contains itself, so they bound the depth of this and of the walk. */
function describe(name: TableName): Table {
  const fields = TABLES[name].map(({ name, vector, type }): Field => {
    const table = typeof type === 'number' || type === 'string' ? undefined : describe(type);
    return { name, vector, size: typeof type === 'number' ? type : 0, table };
  });
  return { name, fields };
}

const ROOTS = new Map((Object.keys(TABLES) as TableName[]).map((name) => [name, describe(name)]));

class Verifier {
  #budget: number;

  constructor(private readonly bytes: Uint8Array) {
    this.#budget = bytes.length * MAX_EXPANSION;
  }

  /** Checks the offset at `at` and the table that it points to. */
  table(at: number, { name, fields }: Table): void {
    const table = this.#follow(at, name);
    const vtable = table - this.#int32(table);
    this.#within(vtable, VTABLE_HEADER_BYTES, name);
    const vtableBytes = this.#int16(vtable);
    if (vtableBytes < VTABLE_HEADER_BYTES || vtableBytes % 2 !== 0) throw malformed(name, 'has a broken vtable');
    this.#within(vtable, vtableBytes, name);
    const count = Math.min(fields.length, (vtableBytes - VTABLE_HEADER_BYTES) >> 1);
    for (let i = 0; i < count; i++) {
      const offset = this.#int16(vtable + VTABLE_HEADER_BYTES + 2 * i);
      if (offset < 0) throw malformed(name, 'has a broken vtable');
      if (offset > 0) this.#field(table + offset, fields[i] as Field);
    }
  }

  #field(at: number, field: Field): void {
    if (!field.vector) {
      if (field.size > 0) this.#within(at, field.size, field.name);
      else this.#reference(at, field);
      return;
    }
    const start = this.#vector(at, field.size || OFFSET_BYTES, field.name);
    if (field.size > 0) return;
    const end = start + this.#int32(start - OFFSET_BYTES) * OFFSET_BYTES;
    for (let item = start; item < end; item += OFFSET_BYTES) this.#reference(item, field);
  }

  #reference(at: number, { name, table }: Field): void {
    if (table) this.table(at, table);
    else this.#string(at, name);
  }

  #string(at: number, name: string): void {
    const { bytes } = this;
    const start = this.#vector(at, 1, name);
    const end = start + this.#int32(start - OFFSET_BYTES);
    if (bytes[end] !== 0) throw malformed(name, 'does not end in a zero byte');
    // Most strings are short and ASCII, for which this loop is quicker than a native call.
    let ascii = start;
    while (ascii < end && (bytes[ascii] as number) < 0x80) ascii++;
    if (ascii < end && !isUtf8(bytes.subarray(ascii, end))) throw malformed(name, 'is not UTF-8');
  }

  /** Returns where the items start. */
  #vector(at: number, itemBytes: number, name: string): number {
    const vector = this.#follow(at, name);
    const length = this.#int32(vector) * itemBytes;
    this.#within(vector + OFFSET_BYTES, length, name);
    this.#budget -= length;
    if (this.#budget < 0) throw overBudget();
    return vector + OFFSET_BYTES;
  }

  #follow(at: number, name: string): number {
    this.#within(at, OFFSET_BYTES, name);
    const distance = this.#int32(at);
    if (distance === 0) throw malformed(name, 'points at itself');
    this.#within(at + OFFSET_BYTES, distance, name);
    this.#budget -= OFFSET_BYTES;
    if (this.#budget < 0) throw overBudget();
    return at + distance;
  }

  /** A length of 2^31 or more was read as negative. */
  #within(at: number, length: number, name: string): void {
    if (at < 0 || length < 0 || at + length > this.bytes.length) throw malformed(name, 'lies outside the buffer');
  }

  /** Signed, as the runtime reads them. */
  #int16(at: number): number {
    return (((this.bytes[at] as number) | ((this.bytes[at + 1] as number) << 8)) << 16) >> 16;
  }

  #int32(at: number): number {
    return (this.#int16(at) & 0xffff) | (this.#int16(at + 2) << 16);
  }
}

function overBudget(): Error {
  return malformed('the buffer', `unfolds to more than ${MAX_EXPANSION} times its size`);
}

function malformed(name: string, fault: string): Error {
  return invalidMessage(`malformed FlatBuffer: ${name} ${fault}`);
}

const word = new DataView(new ArrayBuffer(8));

class ExactBuffer extends ByteBuffer {
  /** The same as the runtime's, without its four operations on bigints. */
  override readUint64(offset: number): bigint {
    const bytes = this.bytes();
    for (let i = 0; i < 8; i++) word.setUint8(i, bytes[offset + i] as number);
    return word.getBigUint64(0, true);
  }

  /** The runtime's own drops a leading byte-order mark, which in a tag is part of what was signed. */
  override __string(offset: number): string {
    const start = this.__vector(offset);
    return decodeUtf8(this.bytes(), start, start + this.__vector_len(offset));
  }
}

/** Making one makes a TextDecoder, which costs more than reading a small message. */
const shared = new ExactBuffer(new Uint8Array(0));

/** Returns a buffer on which the generated accessors of `root` are safe until the next call, or throws a RelayError. */
export function verified(bytes: Uint8Array, root: TableName): ByteBuffer {
  (shared as unknown as { bytes_: Uint8Array }).bytes_ = bytes;
  new Verifier(bytes).table(0, ROOTS.get(root) as Table);
  return shared;
}

/** Tells an absent vector from an empty one, which the generated accessors do not. */
export function hasField<Name extends TableName>(
  table: { bb: ByteBuffer | null; bb_pos: number },
  name: Name,
  field: (typeof TABLES)[Name][number]['name'],
): boolean {
  const index = (ROOTS.get(name) as Table).fields.findIndex((candidate) => candidate.name === field);
  return Boolean(table.bb?.__offset(table.bb_pos, VTABLE_HEADER_BYTES + 2 * index));
}
