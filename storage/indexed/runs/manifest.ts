// What the index consists of, but for the commits since its last flush. Stores keep it as JSON.
import { randomInt } from 'node:crypto';
import type { PartRange } from '../tables.js';

export interface RunEntry {
  /** Tells the run from any other that had its parts' numbers, as before a rebuild. */
  stamp: number;
  firstPart: number;
  size: number;
  through: number;
  newest: string;
  /** About how many of its keys belong to removed events. */
  removedKeys: number;
}

/** Neighbouring runs on their way to being one. Any writer can take it up, on any node and after any crash. */
export interface MergeEntry {
  /** For each run, its stamp and how many of its keys are dealt with. */
  inputs: { stamp: number; done: number }[];
  firstPart: number;
  /** The keys written so far. */
  size: number;
  /** What was removed from the inputs before it began, and so can be forgotten at its end. */
  removedPart: number;
  removedKeys: number;
}

export interface Manifest {
  nextPart: number;
  /** Oldest first. */
  runs: RunEntry[];
  merges: MergeEntry[];
  /** The numbers of the removed events that still have keys in a run, or 0 for no part. */
  removedPart: number;
  /** Notes of the latest replacements, oldest first. */
  replacements: { part: number; count: number; lastSeq: number }[];
  /** Parts that nothing uses, which are deleted a few at a time. */
  garbage: PartRange[];
  /** While the index is built anew: how far the records are read, or -1 until the old parts are gone. */
  rebuiltThrough?: number | undefined;
}

export function emptyManifest(): Manifest {
  return { nextPart: 1, runs: [], merges: [], removedPart: 0, replacements: [], garbage: [] };
}

export function newStamp(): number {
  return randomInt(2 ** 47);
}

/** Returns the first of them. */
export function reserveParts(manifest: Manifest, count: number): number {
  manifest.nextPart += count;
  return manifest.nextPart - count;
}
