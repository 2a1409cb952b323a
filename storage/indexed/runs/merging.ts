// Runs of like size are merged, so that a query looks in few, and a key is written again only a few times in its life.
import { KEY_BYTES, KeyList, NO_KEYS } from '../keys.js';
import { BlockReader } from './blocks.js';
import { type Manifest, type MergeEntry, newStamp, type RunEntry, reserveParts } from './manifest.js';
import { loadOneSealed } from './parts.js';
import { later } from './run.js';
import { BLOCK_KEYS, partCountOf, SEGMENT_KEYS, segmentsOf } from './segment.js';
import { SeqSet } from './seq-set.js';
import { mergeInto } from './sorting.js';
import type { Step } from './step.js';
import type { StoredRun } from './stored-run.js';

const [MIN_INPUTS, MAX_INPUTS] = [4, 16];
/** No input may be more of the result than this, so each merge makes a key's run several times as large. */
const MAX_SHARE = 0.4;
/** 256 MB, which is also the most room that a merge needs. */
const MAX_RUN_KEYS = 8 * 1024 * 1024;
/** A run is written again once this much of it belongs to removed events. */
const MAX_REMOVED_SHARE = 1 / 3;
const BLOCKS_PER_READ = 16;

function sumOf(runs: readonly RunEntry[], measure: (run: RunEntry) => number): number {
  return runs.reduce((sum, run) => sum + measure(run), 0);
}

/** Very small runs count as alike. */
function weightOf({ size, removedKeys }: RunEntry): number {
  return Math.max(size - removedKeys, SEGMENT_KEYS);
}

/** Neighbours that are due to be merged, the newest such first, and that have at most `room` keys. */
export function runsToMerge({ runs, merges }: Manifest, room: number): RunEntry[] | undefined {
  const busy = new Set(merges.flatMap(({ inputs }) => inputs.map(({ stamp }) => stamp)));
  for (let end = runs.length; end > 0; end--) {
    let [total, largest, start] = [0, 0, end];
    for (let from = end - 1; from >= Math.max(0, end - MAX_INPUTS); from--) {
      const run = runs[from] as RunEntry;
      total += weightOf(run);
      largest = Math.max(largest, weightOf(run));
      if (busy.has(run.stamp) || total > Math.min(room, MAX_RUN_KEYS)) break;
      if (end - from >= MIN_INPUTS && largest <= MAX_SHARE * total) start = from;
    }
    if (start < end) return runs.slice(start, end);
  }
  const stale = runs.find(
    (run) => !busy.has(run.stamp) && run.removedKeys > MAX_REMOVED_SHARE * run.size && weightOf(run) <= room,
  );
  return stale && [stale];
}

/** A run that still has keys of these removed events. */
export function runToPurge({ manifest, version }: Step, doomed: SeqSet, room: number): RunEntry[] | undefined {
  const left = doomed.without(doomed.without(version.flushed.removed));
  const holder = manifest.runs.find(
    (run, i, runs) => weightOf(run) <= room && left.between(runs[i - 1]?.through ?? 0, run.through).bytes.length > 0,
  );
  return holder && [holder];
}

export function beginMerge(step: Step, inputs: readonly RunEntry[]): void {
  const { manifest, version } = step;
  const after = manifest.runs[manifest.runs.indexOf(inputs[0] as RunEntry) - 1]?.through ?? 0;
  manifest.merges.push({
    inputs: inputs.map(({ stamp }) => ({ stamp, done: 0 })),
    firstPart: reserveParts(manifest, partCountOf(sumOf(inputs, ({ size }) => size))),
    size: 0,
    removedPart: step.put(version.flushed.removed.between(after, (inputs.at(-1) as RunEntry).through).bytes),
    removedKeys: sumOf(inputs, ({ removedKeys }) => removedKeys),
  });
}

/** Writes one more segment of the merge. */
export async function advanceMerge(step: Step, merge: MergeEntry): Promise<void> {
  const { runs, removed } = step.version.flushed;
  // What is merged is not read again, and must not push out of the cache what queries use.
  const reader = new BlockReader(step.snapshot, undefined);
  const sources = merge.inputs.map((input) => {
    const run = runs.find(({ stamp }) => stamp === input.stamp) as StoredRun;
    return { input, run, keys: NO_KEYS, at: 0, start: input.done, ahead: [] as DataView[] };
  });
  const list = new KeyList(SEGMENT_KEYS);
  let left = sources.filter(({ input, run }) => input.done < run.size);
  while (left.length > 0 && list.size < SEGMENT_KEYS) {
    for (const source of left) {
      const { input, run, keys, at, ahead } = source;
      if (at < keys.byteLength) continue;
      const first = Math.floor(input.done / BLOCK_KEYS);
      const length = Math.min(BLOCKS_PER_READ, run.blocks.length - first);
      if (ahead.length === 0)
        ahead.push(...(await reader.read(Array.from({ length }, (_, i) => ({ run, block: first + i })))));
      source.keys = ahead.shift() as DataView;
      source.start = first * BLOCK_KEYS;
      source.at = (input.done - source.start) * KEY_BYTES;
    }
    mergeInto(list, left, removed, SEGMENT_KEYS);
    for (const { input, start, at } of left) input.done = start + at / KEY_BYTES;
    left = left.filter(({ input, run }) => input.done < run.size);
  }
  step.parts.push(...segmentsOf(list.keys, merge.firstPart + partCountOf(merge.size)));
  merge.size += list.size;
  if (left.length === 0) await finishMerge(step, merge);
}

async function finishMerge(step: Step, merge: MergeEntry): Promise<void> {
  const { manifest, snapshot, version } = step;
  const { firstPart, size } = merge;
  const start = manifest.runs.findIndex(({ stamp }) => stamp === merge.inputs[0]?.stamp);
  const inputs = manifest.runs.slice(start, start + merge.inputs.length);
  const output: RunEntry = {
    stamp: newStamp(),
    firstPart,
    size,
    through: (inputs.at(-1) as RunEntry).through,
    newest: String(inputs.map(({ newest }) => BigInt(newest)).reduce(later)),
    removedKeys: sumOf(inputs, ({ removedKeys }) => removedKeys) - merge.removedKeys,
  };
  manifest.runs.splice(start, inputs.length, ...(size > 0 ? [output] : []));
  manifest.merges.splice(manifest.merges.indexOf(merge), 1);
  for (const input of inputs) manifest.garbage.push([input.firstPart, input.firstPart + partCountOf(input.size) - 1]);
  const gone = new SeqSet(await loadOneSealed(snapshot, merge.removedPart));
  if (gone.bytes.length > 0) step.setRemoved(version.flushed.removed.without(gone));
  step.drop(merge.removedPart);
}
