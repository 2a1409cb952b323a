// Finds records in a database file without its trees, for when the pages that lead to them are damaged. The layout is
// in section 1.6 of https://sqlite.org/fileformat2.html. Freed pages are zeroed, so nothing that was removed is found.
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { HEADER_BYTES } from '../../src/event/record-layout.js';

const USUAL_PAGE_BYTES = 4096;
const PAGE_SIZE_AT = 16;
const TABLE_LEAF = 13;
const [CELL_COUNT_AT, CELLS_AT] = [3, 8];
const LINK_BYTES = 4;
const FIRST_BLOB_TYPE = 12;

interface Cell {
  readonly seq: number;
  /** Where its row starts in the page, and how long that is, here and in further pages. */
  readonly rowAt: number;
  readonly rowBytes: number;
  readonly recordBytes: number;
}

function varintAt(page: Buffer, start: number): [value: number, end: number] {
  let value = 0;
  for (let at = start; at < start + 8; at++) {
    const byte = page.readUInt8(at);
    value = value * 128 + (byte & 127);
    if (byte < 128) return [value, at + 1];
  }
  return [Number.NaN, start + 9];
}

/** Rows of the `events` table's shape: a null that stands for the number, and a blob that is long enough. */
function* cellsOf(page: Buffer): Generator<Cell> {
  const count = page[0] === TABLE_LEAF ? Math.min(page.readUInt16BE(CELL_COUNT_AT), page.length / HEADER_BYTES) : 0;
  for (let i = 0; i < count; i++) {
    const start = page.readUInt16BE(CELLS_AT + 2 * i);
    if (start > page.length - HEADER_BYTES) continue;
    const [rowBytes, seqAt] = varintAt(page, start);
    const [seq, rowAt] = varintAt(page, seqAt);
    const [type, recordAt] = varintAt(page, rowAt + 2);
    const recordBytes = (type - FIRST_BLOB_TYPE) / 2;
    const fits =
      page[rowAt] === recordAt - rowAt && page[rowAt + 1] === 0 && rowBytes === recordAt - rowAt + recordBytes;
    if (fits && recordBytes >= HEADER_BYTES) yield { seq, rowAt, rowBytes, recordBytes };
  }
}

/** Closing a file drops the locks that SQLite holds on it in this process, so this is for a store that is stopped. */
export class Leaves {
  /** The highest number that was found. */
  last = 0;
  readonly #fd: number;
  readonly #fileBytes: number;
  readonly #pageBytes: number = USUAL_PAGE_BYTES;
  readonly #pagesBySeq = new Map<number, number>();

  /** `isRecord` tells a sound record from another table's blob. */
  constructor(path: string, isRecord: (bytes: Uint8Array) => boolean) {
    this.#fd = openSync(path, 'r');
    this.#fileBytes = fstatSync(this.#fd).size;
    const stated = this.#page(1).readUInt16BE(PAGE_SIZE_AT);
    if (stated > USUAL_PAGE_BYTES && (stated & (stated - 1)) === 0) this.#pageBytes = stated;
    for (let number = 2; (number - 1) * this.#pageBytes < this.#fileBytes; number++) {
      const page = this.#page(number);
      for (const cell of cellsOf(page)) {
        if (this.#pagesBySeq.has(cell.seq) || !isRecord(this.#recordOf(page, cell))) continue;
        this.#pagesBySeq.set(cell.seq, number);
        this.last = Math.max(this.last, cell.seq);
      }
    }
  }

  get(seq: number): Uint8Array | undefined {
    const number = this.#pagesBySeq.get(seq);
    if (number === undefined) return undefined;
    const page = this.#page(number);
    for (const cell of cellsOf(page)) if (cell.seq === seq) return this.#recordOf(page, cell);
    return undefined;
  }

  close(): void {
    closeSync(this.#fd);
  }

  /** What does not fit in its leaf is in a chain of pages, each of which starts with the next one's number. */
  #recordOf(page: Buffer, { rowAt, rowBytes, recordBytes }: Cell): Uint8Array {
    const size = this.#pageBytes;
    const [most, least] = [size - 35, Math.floor(((size - 12) * 32) / 255) - 23];
    const rest = least + ((rowBytes - least) % (size - LINK_BYTES));
    const here = rowBytes <= most ? rowBytes : rest <= most ? rest : least;
    const parts = [page.subarray(rowAt, rowAt + here)];
    let next = here < rowBytes && rowAt + here + LINK_BYTES <= size ? page.readUInt32BE(rowAt + here) : 0;
    for (let bytes = here; next > 0 && bytes < Math.min(rowBytes, this.#fileBytes); bytes += size - LINK_BYTES) {
      const further = this.#page(next);
      parts.push(further.subarray(LINK_BYTES));
      next = further.readUInt32BE(0);
    }
    return Buffer.concat(parts).subarray(rowBytes - recordBytes, rowBytes);
  }

  /** Pages count from 1. One past the file's end is all zeros. */
  #page(number: number): Buffer {
    const page = Buffer.alloc(this.#pageBytes);
    readSync(this.#fd, page, 0, page.length, (number - 1) * page.length);
    return page;
  }
}
