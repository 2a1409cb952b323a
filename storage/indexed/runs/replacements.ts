// A note of each replacement says where its address moved in the order of results. The latest are kept, so that a
// reader who is part of the way through an answer can be given what has moved behind it.
import { compareAt, readHex, readUint, writeUint, writeUint64 } from '../../../src/event/bytes/bytes.js';
import { MAX_UINT64 } from '../../../src/event/time.js';
import type { Position } from '../../../src/relay/store.js';
import { keysIn } from '../keys.js';
import { loadOneSealed } from './parts.js';
import type { IndexView } from './view.js';

const SEQ_BYTES = 6;
const TERM_AT = SEQ_BYTES;
/** The time inverted, and the whole id. */
const POSITION_BYTES = 40;
const FROM_AT = TERM_AT + 8;
const TO_AT = FROM_AT + POSITION_BYTES;
export const NOTE_BYTES: number = TO_AT + POSITION_BYTES;

export interface Move {
  /** The number of the version that made it. */
  readonly seq: number;
  readonly addressTerm: number;
}

function writePosition(bytes: Uint8Array, at: number, { createdAt, id }: Position): void {
  writeUint64(bytes, at, createdAt > MAX_UINT64 ? 0n : MAX_UINT64 - createdAt);
  readHex(id, bytes, at + 8);
}

export function noteOf({ seq, addressTerm }: Move, from: Position, to: Position): Uint8Array {
  const note = Buffer.allocUnsafe(NOTE_BYTES);
  writeUint(note, 0, SEQ_BYTES, seq);
  note.writeDoubleBE(addressTerm, TERM_AT);
  writePosition(note, FROM_AT, from);
  writePosition(note, TO_AT, to);
  return note;
}

export function lastSeqIn(notes: Uint8Array): number {
  return readUint(notes, notes.length - NOTE_BYTES, SEQ_BYTES);
}

/** Notes in batches, the oldest first, among which are all that are kept of those numbered above `seq`. */
export async function* notesAfter({ snapshot, version }: IndexView, seq: number): AsyncGenerator<Uint8Array> {
  for (const { part, lastSeq } of version.flushed.manifest.replacements)
    if (lastSeq > seq) yield await loadOneSealed(snapshot, part);
  const recent = version.tail.changes.flatMap(({ replacements }) =>
    replacements.length > 0 && lastSeqIn(replacements) > seq ? replacements : [],
  );
  if (recent.length > 0) yield Buffer.concat(recent);
}

/** Those numbered above `seq` that took an address from after the position to it or before it. */
export function movesAcross(notes: Uint8Array, seq: number, position: Position): Move[] {
  const line = new Uint8Array(POSITION_BYTES);
  writePosition(line, 0, position);
  const isAfter = (at: number): boolean => compareAt(notes, at, line, 0, POSITION_BYTES) > 0;
  const [view, moves] = [keysIn(notes), [] as Move[]];
  for (let at = 0; at < notes.length; at += NOTE_BYTES) {
    const noted = readUint(notes, at, SEQ_BYTES);
    if (noted > seq && isAfter(at + FROM_AT) && !isAfter(at + TO_AT))
      moves.push({ seq: noted, addressTerm: view.getFloat64(at + TERM_AT) });
  }
  return moves;
}
