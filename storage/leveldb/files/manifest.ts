// Which files make up a store. The manifest is a log of changes to that list, written by LevelDB's db/version_edit.cc.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../../src/event/errors.js';
import { ByteReader, bareKey } from './bytes.js';
import { readLog } from './log.js';

const TAG = { comparator: 1, logNumber: 2, compactPointer: 5, deletedFile: 6, newFile: 7 };

export interface TableFile {
  readonly path: string;
  readonly smallest: Buffer;
  readonly largest: Buffer;
}

export interface Listing {
  readonly tables: TableFile[];
  readonly logs: string[];
  /** Why the manifest could not be used, in which case every file in the folder is listed. */
  readonly damage?: string;
}

export function listFiles(folder: string): Listing {
  const names = readdirSync(folder);
  const logsFrom = (first: number): string[] =>
    names
      .filter((name) => /^\d+\.log$/.test(name) && Number.parseInt(name, 10) >= first)
      .map((name) => join(folder, name));
  try {
    const { tables, logNumber } = readManifest(folder);
    // A log is made before the manifest names it, so this is how one that was cut short shows.
    if (logNumber > 0 && !names.includes(nameOf(logNumber, 'log'))) throw new Error('the log that it names is gone');
    return { tables, logs: logsFrom(logNumber) };
  } catch (error) {
    const anyKey = { smallest: Buffer.alloc(0), largest: Buffer.of(255) };
    const tables = names
      .filter((name) => name.endsWith('.ldb'))
      .map((name) => ({ path: join(folder, name), ...anyKey }));
    return { tables, logs: logsFrom(0), damage: `the list of its files cannot be used: ${messageOf(error)}` };
  }
}

function nameOf(number: number, extension: string): string {
  return `${String(number).padStart(6, '0')}.${extension}`;
}

function readManifest(folder: string): { tables: TableFile[]; logNumber: number } {
  const name = readFileSync(join(folder, 'CURRENT'), 'utf8').trim();
  if (!/^MANIFEST-\d+$/.test(name)) throw new Error('CURRENT names no manifest');
  const { records, hasHole } = readLog(readFileSync(join(folder, name)));
  const tables = new Map<string, TableFile>();
  let logNumber: number | undefined;
  for (const record of records) {
    for (const reader = new ByteReader(record); !reader.done; ) {
      const tag = reader.varint();
      const value = tag === TAG.comparator ? reader.take().length : reader.varint();
      if (tag === TAG.logNumber) logNumber = value;
      else if (tag === TAG.compactPointer) reader.take();
      else if (tag === TAG.deletedFile) tables.delete(`${value} ${reader.varint()}`);
      else if (tag === TAG.newFile) {
        const [number, , smallest, largest] = [reader.varint(), reader.varint(), reader.take(), reader.take()];
        const path = join(folder, nameOf(number, 'ldb'));
        tables.set(`${value} ${number}`, { path, smallest: bareKey(smallest), largest: bareKey(largest) });
      }
    }
  }
  if (hasHole || logNumber === undefined) throw new Error(`${name} is damaged`);
  return { tables: [...tables.values()], logNumber };
}
