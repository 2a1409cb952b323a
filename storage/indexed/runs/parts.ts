// Each of the index's parts ends in a checksum, so that damage is an error and never a wrong answer.
import { crc32 } from 'node:zlib';
import { readUint, writeUint } from '../../../src/event/bytes/bytes.js';
import type { Snapshot } from '../tables.js';

const CHECKSUM_BYTES = 4;

export class IndexDamage extends Error {
  constructor(id: number, fault: string) {
    super(`the index is damaged (part ${id} ${fault}): "aether check --rebuild" builds it anew from the events`);
  }
}

export function seal(...pieces: readonly Uint8Array[]): Uint8Array {
  const length = pieces.reduce((sum, piece) => sum + piece.length, 0);
  const part = Buffer.concat(pieces, length + CHECKSUM_BYTES);
  writeUint(part, length, CHECKSUM_BYTES, crc32(part.subarray(0, length)));
  return part;
}

export function checksumOf(part: Uint8Array): number {
  return readUint(part, part.length - CHECKSUM_BYTES, CHECKSUM_BYTES);
}

export function unseal(id: number, part: Uint8Array | undefined): Uint8Array {
  if (!part) throw new IndexDamage(id, 'is missing');
  const content = part.subarray(0, -CHECKSUM_BYTES);
  if (crc32(content) !== checksumOf(part)) throw new IndexDamage(id, 'fails its checksum');
  return content;
}

export async function loadSealed(snapshot: Snapshot, ids: readonly number[]): Promise<Uint8Array[]> {
  const parts = ids.length === 0 ? [] : await snapshot.loadParts(ids);
  return ids.map((id, i) => unseal(id, parts[i]));
}

export async function loadOneSealed(snapshot: Snapshot, id: number): Promise<Uint8Array> {
  return unseal(id, (await snapshot.loadParts([id]))[0]);
}
