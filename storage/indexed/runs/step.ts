import type { Changes, Part, PartRange, Snapshot } from '../tables.js';
import { manifestRow } from './journal.js';
import { type Manifest, newStamp, reserveParts } from './manifest.js';
import { seal } from './parts.js';
import type { MemoryRun } from './run.js';
import { partCountOf, segmentsOf } from './segment.js';
import type { SeqSet } from './seq-set.js';
import type { Version } from './version.js';

/** One piece of the index's upkeep in the making, which is written as a whole with the manifest that it leaves. */
export class Step {
  readonly manifest: Manifest;
  readonly parts: Part[] = [];
  readonly removedParts: PartRange[] = [];
  #link: Version['link'];

  constructor(
    readonly snapshot: Snapshot,
    readonly version: Version,
  ) {
    this.manifest = structuredClone(version.flushed.manifest);
    this.#link = version.link;
  }

  /** Returns the part's number. */
  put(bytes: Uint8Array): number {
    const id = reserveParts(this.manifest, 1);
    this.parts.push([id, seal(bytes)]);
    return id;
  }

  drop(id: number): void {
    this.removedParts.push([id, id]);
  }

  addRun({ keys, size, through, newest }: MemoryRun): void {
    if (size === 0) return;
    const firstPart = reserveParts(this.manifest, partCountOf(size));
    for (const part of segmentsOf(keys, firstPart)) this.parts.push(part);
    this.manifest.runs.push({ stamp: newStamp(), firstPart, size, through, newest: String(newest), removedKeys: 0 });
  }

  setRemoved({ bytes }: SeqSet): void {
    if (this.manifest.removedPart !== 0) this.drop(this.manifest.removedPart);
    this.manifest.removedPart = bytes.length === 0 ? 0 : this.put(bytes);
  }

  /** For a step that leaves nothing in the journal's rows that the manifest lacks. */
  restartJournal(): void {
    const { link, mark, nextMark } = this.version;
    if (mark !== 0) this.removedParts.push([link.first, mark]);
    this.#link = { ...link, first: nextMark };
  }

  get changes(): Changes {
    const { removedParts, snapshot, version } = this;
    const row: Part = [version.nextMark, manifestRow(this.#link, this.manifest)];
    return { head: snapshot.head, mark: version.nextMark, parts: [...this.parts, row], removedParts, isUpkeep: true };
  }
}
