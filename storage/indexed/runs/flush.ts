import { loadOneSealed } from './parts.js';
import { lastSeqIn, NOTE_BYTES } from './replacements.js';
import { MemoryRun } from './run.js';
import { SEGMENT_KEYS } from './segment.js';
import { merged } from './sorting.js';
import type { Step } from './step.js';

/** Every thread holds the journal's keys in memory, and reads them all when it starts. */
export const FLUSH_AT_KEYS: number = 2 * SEGMENT_KEYS;
const MAX_NOTES = 256 * 1024;
/** A part with fewer is added to, so that the manifest lists few. */
const NOTES_PER_PART = 1024;

/** Turns the commits in the journal into a run. A removed event's keys stay in theirs until that is merged. */
export async function flush(step: Step): Promise<void> {
  const { tail, flushed } = step.version;
  const { changes } = tail;
  const removedSeqs: number[] = [];
  for (const { seq, keys } of changes.flatMap(({ removals }) => removals)) {
    const run = step.manifest.runs.find(({ through }) => through >= seq);
    if (!run) continue;
    run.removedKeys += keys;
    removedSeqs.push(seq);
  }
  if (removedSeqs.length > 0) step.setRemoved(flushed.removed.with(removedSeqs));
  const keys = merged(
    tail.runs.map((run) => run.keys),
    tail,
  );
  step.addRun(new MemoryRun(keys, step.snapshot.head));
  await keepNotes(step, Buffer.concat(changes.map(({ replacements }) => replacements)));
  step.restartJournal();
}

async function keepNotes(step: Step, fresh: Uint8Array): Promise<void> {
  if (fresh.length === 0) return;
  const { replacements } = step.manifest;
  const last = replacements.at(-1);
  let notes = fresh;
  if (last && last.count < NOTES_PER_PART) {
    notes = Buffer.concat([await loadOneSealed(step.snapshot, last.part), fresh]);
    step.drop(last.part);
    replacements.pop();
  }
  replacements.push({ part: step.put(notes), count: notes.length / NOTE_BYTES, lastSeq: lastSeqIn(notes) });
  while (replacements.slice(1).reduce((sum, { count }) => sum + count, 0) >= MAX_NOTES)
    step.drop(replacements.shift()?.part as number);
}
