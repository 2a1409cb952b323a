import { randomBytes } from 'node:crypto';
import { appendFile, truncate } from 'node:fs/promises';
import { join } from 'node:path';
import { RESERVE_FILE } from '../../src/files/reserve-file.js';
import { bytesAt, MIB } from './disk.js';

/** A data folder's reserve file. */
export class Reserve {
  private readonly path: string;

  constructor(folder: string) {
    this.path = join(folder, RESERVE_FILE);
  }

  get bytes(): number {
    return bytesAt(this.path);
  }

  /** It grows as far as the system lets it. */
  async resize(wanted: number): Promise<void> {
    const { bytes } = this;
    try {
      if (wanted < bytes) await truncate(this.path, wanted);
      // Zeros would take no room on a file system that compresses.
      const block = wanted > bytes && randomBytes(MIB);
      for (let at = bytes; block && at < wanted; at += MIB) {
        await appendFile(this.path, block.subarray(0, wanted - at), { mode: 0o600 });
      }
    } catch {
      // The next round tries again.
    }
  }
}
