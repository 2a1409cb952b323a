// Every change to the index adds one row to its journal: a commit's keys and removals, or a new manifest. So a thread
// or a node that has seen one row catches up by reading those after it. A flush starts the journal anew.
import { readUint, writeUint } from '../../../src/event/bytes/bytes.js';
import { decodeUtf8, encodeUtf8 } from '../../../src/event/bytes/platform.js';
import { FIRST_JOURNAL_PART } from '../tables.js';
import type { Manifest } from './manifest.js';
import { checksumOf, seal, unseal } from './parts.js';

const [COMMIT, MANIFEST] = [0, 1];
const SEQ_BYTES = 6;
const LENGTH_BYTES = 4;
const REMOVAL_BYTES = SEQ_BYTES + LENGTH_BYTES;
/** The row's type, its `first` and the checksum of the row before it. */
const HEADER_BYTES = 1 + SEQ_BYTES + LENGTH_BYTES;
/** The head, how many removals there are, and the length of the replacements. */
const COMMIT_HEADER_BYTES = SEQ_BYTES + 2 * LENGTH_BYTES;

export interface Removal {
  readonly seq: number;
  /** About how many keys the event has. */
  readonly keys: number;
}

export interface Commit {
  readonly head: number;
  /** In no order. */
  readonly keys: Uint8Array;
  readonly removals: readonly Removal[];
  readonly replacements: Uint8Array;
}

export interface Link {
  /** The first row that is still in use. */
  readonly first: number;
  /** By this a node notices that the rows it knows were taken back, as when a database is restored. */
  readonly previous: number;
}

export interface Row extends Link {
  readonly checksum: number;
  readonly commit?: Commit;
  readonly manifest?: () => Manifest;
}

function headerOf(type: number, { first, previous }: Link): Uint8Array {
  const header = Buffer.allocUnsafe(HEADER_BYTES);
  header[0] = type;
  writeUint(header, 1, SEQ_BYTES, first - FIRST_JOURNAL_PART);
  writeUint(header, 1 + SEQ_BYTES, LENGTH_BYTES, previous);
  return header;
}

export function commitRow(link: Link, { head, keys, removals, replacements }: Commit): Uint8Array {
  const numbers = Buffer.allocUnsafe(COMMIT_HEADER_BYTES + removals.length * REMOVAL_BYTES);
  writeUint(numbers, 0, SEQ_BYTES, head);
  writeUint(numbers, SEQ_BYTES, LENGTH_BYTES, removals.length);
  writeUint(numbers, SEQ_BYTES + LENGTH_BYTES, LENGTH_BYTES, replacements.length);
  removals.forEach((removal, i) => {
    const at = COMMIT_HEADER_BYTES + i * REMOVAL_BYTES;
    writeUint(numbers, at, SEQ_BYTES, removal.seq);
    writeUint(numbers, at + SEQ_BYTES, LENGTH_BYTES, removal.keys);
  });
  return seal(headerOf(COMMIT, link), numbers, replacements, keys);
}

export function manifestRow(link: Link, manifest: Manifest): Uint8Array {
  return seal(headerOf(MANIFEST, link), encodeUtf8(JSON.stringify(manifest)));
}

export function readRow(id: number, part: Uint8Array | undefined): Row {
  const bytes = unseal(id, part);
  const first = FIRST_JOURNAL_PART + readUint(bytes, 1, SEQ_BYTES);
  const previous = readUint(bytes, 1 + SEQ_BYTES, LENGTH_BYTES);
  const [checksum, body] = [checksumOf(part as Uint8Array), bytes.subarray(HEADER_BYTES)];
  if (bytes[0] === MANIFEST) return { first, previous, checksum, manifest: () => JSON.parse(decodeUtf8(body)) };
  return { first, previous, checksum, commit: readCommit(body) };
}

function readCommit(body: Uint8Array): Commit {
  const removalsEnd = COMMIT_HEADER_BYTES + readUint(body, SEQ_BYTES, LENGTH_BYTES) * REMOVAL_BYTES;
  const keysStart = removalsEnd + readUint(body, SEQ_BYTES + LENGTH_BYTES, LENGTH_BYTES);
  const removals: Removal[] = [];
  for (let at = COMMIT_HEADER_BYTES; at < removalsEnd; at += REMOVAL_BYTES)
    removals.push({ seq: readUint(body, at, SEQ_BYTES), keys: readUint(body, at + SEQ_BYTES, LENGTH_BYTES) });
  const [replacements, keys] = [body.subarray(removalsEnd, keysStart), body.subarray(keysStart)];
  return { head: readUint(body, 0, SEQ_BYTES), keys, removals, replacements };
}
