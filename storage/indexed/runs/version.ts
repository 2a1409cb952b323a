import { FIRST_JOURNAL_PART, type Snapshot } from '../tables.js';
import { type Link, type Row, readRow } from './journal.js';
import { emptyManifest, type Manifest } from './manifest.js';
import { loadOneSealed } from './parts.js';
import type { Run } from './run.js';
import { SeqSet } from './seq-set.js';
import type { Removed } from './sorting.js';
import { StoredRun } from './stored-run.js';
import { Tail } from './tail.js';

/** Reads may start on one snapshot after others have on a later one. */
const VERSIONS_KEPT = 4;
/** Rows that are asked for together with the last, which alone says whether they are still there. */
const ROWS_GUESSED = 64;

/** A manifest, and what it names that is held in memory. */
interface Flushed {
  readonly manifest: Manifest;
  readonly runs: readonly StoredRun[];
  readonly removed: SeqSet;
}

/** The index as it stood at one row of its journal. As `Removed`, it says whose keys are to be passed over. */
export class Version implements Removed {
  /** Oldest first. */
  readonly runs: readonly Run[];

  constructor(
    readonly mark: number,
    /** What the next row is to carry. */
    readonly link: Link,
    readonly flushed: Flushed,
    readonly tail: Tail,
  ) {
    this.runs = [...flushed.runs, ...tail.runs];
  }

  get nextMark(): number {
    return this.mark === 0 ? FIRST_JOURNAL_PART : this.mark + 1;
  }

  has(seq: number): boolean {
    return this.flushed.removed.has(seq) || this.tail.has(seq);
  }
}

const NOTHING_FLUSHED: Flushed = { manifest: emptyManifest(), runs: [], removed: new SeqSet() };
const EMPTY = new Version(0, { first: FIRST_JOURNAL_PART, previous: 0 }, NOTHING_FLUSHED, new Tail());

/** One thread's copy of the journal. It is brought up to date only when a call needs it. */
export class Versions {
  #known: Version[] = [];
  #loading: { readonly mark: number; readonly version: Promise<Version> } | undefined;
  #written: { readonly mark: number; readonly row: Uint8Array } | undefined;

  at(snapshot: Snapshot): Version | Promise<Version> {
    const { mark } = snapshot;
    const known = mark === 0 ? EMPTY : this.#known.find((version) => version.mark === mark);
    if (known) return known;
    if (this.#loading?.mark === mark) return this.#loading.version;
    const version = this.#load(snapshot, mark).finally(() => {
      if (this.#loading?.mark === mark) this.#loading = undefined;
    });
    this.#loading = { mark, version };
    return version;
  }

  /** For after the commit. It saves reading the row back. */
  wrote(mark: number, row: Uint8Array): void {
    this.#written = { mark, row };
  }

  /** So that all is read from the backend again, and checked. */
  forget(): void {
    this.#known = [];
    this.#written = undefined;
  }

  async #load(snapshot: Snapshot, mark: number): Promise<Version> {
    const latest = this.#known.reduce((best, each) => (each.mark < mark && each.mark > best.mark ? each : best), EMPTY);
    const rows = await this.#rowsAfter(snapshot, latest.mark, mark);
    const { first, checksum } = rows.at(-1) as Row;
    const continues = latest.mark >= first;
    if (continues && rows[0]?.previous !== latest.link.previous) {
      this.forget();
      return this.#load(snapshot, mark);
    }
    const before = continues ? latest.flushed : NOTHING_FLUSHED;
    const manifest = rows.findLast((row) => row.manifest)?.manifest?.();
    const flushed = manifest ? await loadFlushed(snapshot, manifest, before, latest.flushed.runs) : before;
    const commits = rows.flatMap(({ commit }) => commit ?? []);
    const tail = (continues ? latest.tail : new Tail()).with(commits, mark);
    const version = new Version(mark, { first, previous: checksum }, flushed, tail);
    this.#known = [version, ...this.#known.slice(0, VERSIONS_KEPT - 1)];
    return version;
  }

  /** Those that are still in use, up to the mark. */
  async #rowsAfter(snapshot: Snapshot, after: number, mark: number): Promise<Row[]> {
    const load = (from: number, end: number): Promise<(Uint8Array | undefined)[]> =>
      snapshot.loadParts(Array.from({ length: end - from }, (_, i) => from + i));
    const written = this.#written;
    if (written?.mark === mark) this.#written = undefined;
    const guess = Math.max(after + 1, mark - ROWS_GUESSED, FIRST_JOURNAL_PART);
    const guessed = written?.mark === mark && guess === mark ? [written.row] : await load(guess, mark + 1);
    const last = readRow(mark, guessed.pop());
    const from = Math.max(after + 1, last.first);
    const parts = from < guess ? [...(await load(from, guess)), ...guessed] : guessed.slice(from - guess);
    return [...parts.map((part, i) => readRow(from + i, part)), last];
  }
}

async function loadFlushed(
  snapshot: Snapshot,
  manifest: Manifest,
  before: Flushed,
  held: readonly StoredRun[],
): Promise<Flushed> {
  const runs: StoredRun[] = [];
  for (const entry of manifest.runs)
    runs.push(held.find(({ stamp }) => stamp === entry.stamp) ?? (await StoredRun.load(snapshot, entry)));
  const { removedPart } = manifest;
  if (removedPart === before.manifest.removedPart) return { manifest, runs, removed: before.removed };
  return { manifest, runs, removed: new SeqSet(removedPart ? await loadOneSealed(snapshot, removedPart) : undefined) };
}
