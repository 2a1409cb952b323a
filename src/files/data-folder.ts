import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../event/errors.js';
import { Database } from './sqlite/database.js';
import { isBusy } from './sqlite/faults.js';

export class FolderHeldError extends Error {}

/**
 * Makes the folder and holds it until the returned function is called. SQLite's file lock is the operating system's,
 * so a killed relay leaves nothing stale behind.
 */
export function holdDataFolder(folder: string): () => void {
  let lock: Database | undefined;
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    lock = new Database(join(folder, 'lock'), { timeoutMs: 0 });
    lock.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE');
  } catch (error) {
    lock?.close();
    const held = isBusy(error);
    throw new (held ? FolderHeldError : Error)(
      `cannot use the data folder ${folder}: ${held ? 'another relay holds it' : messageOf(error)}`,
    );
  }
  return () => lock.close();
}
