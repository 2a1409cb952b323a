// Reads a LevelDB store from its files. The engine cannot open one without writing to it, and its binding has no way to
// turn checksums on: it passes over a damaged block in silence, or ends the process.
import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { LRUCache } from 'lru-cache';
import { messageOf } from '../../../src/event/errors.js';
import type { Driver, Pair, Range, View } from '../../kv/driver.js';
import type { Rest } from '../../kv/patrol.js';
import type { Entry } from './bytes.js';
import { entriesOfBatch, readLog } from './log.js';
import { listFiles, type TableFile } from './manifest.js';
import { countBefore, Table } from './table.js';

/** Each one's index takes about half a megabyte. */
const MAX_OPEN_TABLES = 256;

function isMissing(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === 'ENOENT';
}

/** What is damaged in the tables. While the engine runs, it may remove one that was listed. */
export async function findDamage(folder: string, isRunning: boolean, rest?: Rest): Promise<string[]> {
  const { tables, damage } = listFiles(folder);
  if (damage) return isRunning ? [] : [damage];
  const found: string[] = [];
  for (const { path } of tables) {
    try {
      new Table(path, await readFile(path)).verify();
    } catch (error) {
      if (!isMissing(error)) found.push(messageOf(error));
      else if (!isRunning) found.push(`${basename(path)} is gone`);
    }
    if (found.length === 0) await rest?.();
  }
  return found;
}

class FileView implements View {
  /** What the tables' checksums do not show. */
  readonly damage: string[];
  /** By their smallest key. */
  readonly #files: TableFile[];
  readonly #tables = new LRUCache<string, Table>({
    max: MAX_OPEN_TABLES,
    memoMethod: (path) => new Table(path),
  });
  /** The logs' entries, by key. */
  readonly #recent: Entry[] = [];

  constructor(folder: string) {
    const { tables, logs, damage } = listFiles(folder);
    this.damage = damage ? [damage] : [];
    this.#files = tables.sort((a, b) => a.smallest.compare(b.smallest));
    for (const path of logs) {
      const { records, hasHole } = readLog(readFileSync(path));
      if (hasHole) this.damage.push(`${basename(path)} has a wrong checksum`);
      for (const record of records) for (const entry of entriesOfBatch(record)) this.#recent.push(entry);
    }
    this.#recent.sort((a, b) => a.key.compare(b.key) || b.order - a.order);
  }

  async getMany(keys: Uint8Array[]): Promise<(Uint8Array | undefined)[]> {
    return keys.map((key) => this.#get(key));
  }

  async range({ after, through, limit, maxBytes = Infinity }: Range): Promise<Pair[]> {
    const pairs: Pair[] = [];
    let bytes = 0;
    for (const { key, value } of this.#latestFrom(Uint8Array.of(...after, 0), through)) {
      if (!value) continue;
      bytes += value.length;
      if (pairs.push([key, value]) >= limit || bytes >= maxBytes) break;
    }
    return pairs;
  }

  async close(): Promise<void> {}

  /** A damaged block that might have held the key counts only if no other has it. */
  #get(key: Uint8Array): Uint8Array | undefined {
    const files = this.#files.filter(
      ({ smallest, largest }) => smallest.compare(key) <= 0 && largest.compare(key) >= 0,
    );
    let latest: Entry | undefined;
    let failure: unknown;
    for (const source of [this.#recentFrom(key), ...files.map((file) => this.#fileFrom(file, key))]) {
      try {
        const [entry] = source;
        if (entry?.key.equals(key) && entry.order >= (latest?.order ?? 0)) latest = entry;
      } catch (error) {
        failure = error;
      }
    }
    if (failure && !latest) throw failure;
    return latest?.value;
  }

  *#recentFrom(from: Uint8Array): Generator<Entry> {
    const recent = this.#recent;
    for (let i = countBefore(recent, ({ key }) => key.compare(from) >= 0); i < recent.length; i++)
      yield recent[i] as Entry;
  }

  *#fileFrom({ path }: TableFile, from: Uint8Array): Generator<Entry> {
    yield* this.#tables.memo(path).from(from);
  }

  /** The latest entry of each key. A file is opened only once the merge has come to its first key. */
  *#latestFrom(from: Uint8Array, through: Uint8Array): Generator<Entry> {
    const waiting = this.#files.filter(
      ({ smallest, largest }) => largest.compare(from) >= 0 && smallest.compare(through) <= 0,
    );
    const heads: { entry: Entry; source: Generator<Entry> }[] = [];
    const advance = (source: Generator<Entry>): void => {
      const { done, value: entry } = source.next();
      if (done) return;
      const isBehind = ({ entry: other }: { entry: Entry }): boolean =>
        (other.key.compare(entry.key) || entry.order - other.order) > 0;
      heads.splice(countBefore(heads, isBehind), 0, { entry, source });
    };
    advance(this.#recentFrom(from));
    for (let previous: Buffer | undefined; ; ) {
      while (waiting[0] && waiting[0].smallest.compare(heads[0]?.entry.key ?? through) <= 0) {
        advance(this.#fileFrom(waiting.shift() as TableFile, from));
      }
      const first = heads.shift();
      if (!first || first.entry.key.compare(through) > 0) return;
      if (!previous?.equals(first.entry.key)) yield first.entry;
      previous = first.entry.key;
      advance(first.source);
    }
  }
}

export async function openFiles(folder: string): Promise<Driver> {
  const view = new FileView(folder);
  const refuse = (): Promise<never> => Promise.reject(new Error('the store is open for reading only'));
  return { damage: view.damage, view: () => view, write: refuse, compact: refuse, async close() {} };
}
