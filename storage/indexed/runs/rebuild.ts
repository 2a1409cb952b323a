// Building the index from the records, for an upgrade or a repair. Each step is a write of its own, so one that is cut
// short goes on where it stopped.
import { KeyList } from '../keys.js';
import { type Changes, FIRST_JOURNAL_PART, FIRST_SEARCH_PART, type PartRange, type Snapshot } from '../tables.js';
import type { Terms } from '../terms.js';
import { manifestRow } from './journal.js';
import { emptyManifest } from './manifest.js';
import { MemoryRun } from './run.js';
import { SEGMENT_KEYS } from './segment.js';
import { sorted } from './sorting.js';
import type { Step } from './step.js';

const KEYS_PER_STEP = 8 * SEGMENT_KEYS;
const BYTES_PER_STEP = 32 * 1024 * 1024;
export const PARTS_PER_DELETION = 256;

/** Reads nothing of the index that it gives up. */
export function beginRebuild({ head, mark: last }: Snapshot): Changes {
  const mark = last === 0 ? FIRST_JOURNAL_PART : last + 1;
  const row = manifestRow({ first: mark, previous: 0 }, { ...emptyManifest(), rebuiltThrough: -1 });
  return { head, mark, parts: [[mark, row]], isUpkeep: true };
}

export async function advanceRebuild(step: Step, terms: Terms, from: number): Promise<void> {
  const { snapshot, manifest } = step;
  if (from < 0) {
    await deleteOldParts(step);
  } else {
    const [{ head }, list] = [snapshot, new KeyList(KEYS_PER_STEP)];
    let through = from;
    for (let bytes = 0; through < head && list.size < KEYS_PER_STEP && bytes < BYTES_PER_STEP; ) {
      const events = await snapshot.loadRange(through, head);
      terms.addKeysOfSound(events, list);
      through = events.at(-1)?.seq ?? head;
      for (const event of events) bytes += event.bytes.length;
    }
    step.addRun(new MemoryRun(sorted(list.keys), through));
    manifest.rebuiltThrough = through < head ? through : undefined;
  }
  step.restartJournal();
}

async function deleteOldParts({ snapshot, version, manifest, removedParts }: Step): Promise<void> {
  const ranges: PartRange[] = [
    [0, FIRST_SEARCH_PART - 1],
    [FIRST_JOURNAL_PART, version.link.first - 1],
  ];
  for (const range of ranges)
    for (const id of await snapshot.partsIn(range, PARTS_PER_DELETION)) removedParts.push([id, id]);
  if (removedParts.length === 0) manifest.rebuiltThrough = 0;
}
