// The word index is kept in numbered pages. Each ends in a checksum, so that damage makes a search scan and not miss.
import { crc32 } from 'node:zlib';
import { readUint, writeUint } from '../../src/event/bytes/bytes.js';
import type { Snapshot } from '../indexed/tables.js';

const CHECKSUM_BYTES = 4;

export function sealPage(body: Uint8Array): Uint8Array {
  const page = new Uint8Array(body.length + CHECKSUM_BYTES);
  page.set(body);
  writeUint(page, body.length, CHECKSUM_BYTES, crc32(body, 1));
  return page;
}

export class DamagedPageError extends Error {}

function bodyOf(page: Uint8Array | undefined): Uint8Array | undefined {
  if (!page || page.length < CHECKSUM_BYTES) return undefined;
  const body = page.subarray(0, -CHECKSUM_BYTES);
  return crc32(body, 1) === readUint(page, body.length, CHECKSUM_BYTES) ? body : undefined;
}

/** Undefined stands for a page that is missing or damaged. */
export async function openPages(snapshot: Snapshot, numbers: readonly number[]): Promise<(Uint8Array | undefined)[]> {
  return numbers.length === 0 ? [] : (await snapshot.loadParts(numbers)).map(bodyOf);
}

/** For pages that must be there. Some backends notice damage themselves, and throw. */
export async function readPages(snapshot: Snapshot, numbers: readonly number[]): Promise<Uint8Array[]> {
  const pages = await openPages(snapshot, numbers).catch(() => [undefined]);
  if (pages.includes(undefined)) throw new DamagedPageError('a page of the word index is damaged');
  return pages as Uint8Array[];
}
