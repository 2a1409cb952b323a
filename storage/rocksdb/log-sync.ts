import { type FileHandle, open } from 'node:fs/promises';
import { join } from 'node:path';
import { syncFolder } from '../../src/files/sync-folder.js';

/** rocksdb-native cannot ask for a synced write. RocksDB hands each one to the system at once, so its log is synced here. */
export class LogSync {
  #file: FileHandle | undefined;

  /** `number` is that of the log file in use. */
  constructor(
    private readonly folder: string,
    private number: number,
  ) {}

  /** Call it after a write, with the number of the log file that is in use by then. */
  async sync(current: number): Promise<void> {
    // The write went to that file or, if a flush changed files just after it, to one since the last call.
    for (; ; this.number++) {
      this.#file ??= await this.#open();
      await this.#file?.datasync();
      if (this.number >= current) return;
      await this.close();
    }
  }

  async close(): Promise<void> {
    const file = this.#file;
    this.#file = undefined;
    await file?.close();
  }

  /** Logs share their numbers with other files, and a log is deleted only once a synced table holds all of it. */
  async #open(): Promise<FileHandle | undefined> {
    try {
      const file = await open(join(this.folder, `${String(this.number).padStart(6, '0')}.log`), 'r+');
      syncFolder(this.folder);
      return file;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
      throw error;
    }
  }
}
