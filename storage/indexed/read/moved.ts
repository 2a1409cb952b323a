// A replacement makes its address newer. If that takes it from ahead of a reader to behind it, the reader would get
// neither version. So a position says how far the store had come, and each call first makes up for what has moved since.
import type { EventRecord } from '../../../src/event/record.js';
import { comesAfter, type Position } from '../../../src/relay/store.js';
import { EVERY_PLACE, seqAt } from '../keys.js';
import { lastSeqIn, movesAcross, notesAfter } from '../runs/replacements.js';
import type { IndexView } from '../runs/view.js';
import { Load, MAX_EVENTS_PER_LOAD } from './budget.js';

const MAX_BATCHES = 16;

export interface Moved {
  /** The present versions. */
  readonly events: EventRecord[];
  /** For each, where to go on from once it is passed on. */
  readonly places: Position[];
  readonly next: Position;
}

/** Undefined once the reader may go on from `after` in the store as it is now. */
export async function movedPage(
  view: IndexView,
  after: Position | undefined,
  limit: number,
  isWanted: (event: EventRecord) => boolean,
): Promise<Moved | undefined> {
  if (after?.asOf === undefined || after.asOf >= view.snapshot.head) return undefined;
  let { asOf } = after;
  let batches = 0;
  for await (const notes of notesAfter(view, asOf)) {
    const moves = movesAcross(notes, asOf, after);
    const load = new Load(Math.min(limit, MAX_EVENTS_PER_LOAD));
    const tried = moves.slice(0, MAX_EVENTS_PER_LOAD);
    const present = await view.scan(new Set(tried.map(({ addressTerm }) => addressTerm)), EVERY_PLACE, 1);
    const movedAt = new Map<number, number>();
    let taken = 0;
    for (const { seq, addressTerm } of tried) {
      const keys = present.get(addressTerm);
      taken++;
      if (!keys || movedAt.has(seqAt(keys, 0))) continue;
      movedAt.set(seqAt(keys, 0), seq);
      if (load.addKey(keys, 0)) break;
    }
    const isWhole = taken === moves.length;
    asOf = isWhole ? lastSeqIn(notes) : (moves[taken - 1]?.seq as number);
    const loaded = load.seqs.length > 0 ? await view.snapshot.load(load.seqs) : [];
    const events = loaded.filter((event) => !comesAfter(event, after) && isWanted(event));
    if (events.length > 0 || !isWhole || ++batches === MAX_BATCHES) {
      const places = events.map(({ seq }) => ({ ...after, asOf: movedAt.get(seq) }));
      return { events, places, next: { ...after, asOf } };
    }
  }
  return undefined;
}
