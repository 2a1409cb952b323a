import { randomBytes } from 'node:crypto';
import { appendFile, truncate } from 'node:fs/promises';
import { bytesAt, MIB } from './disk.js';

/** A file that only takes up room, so that there is some to give up when the disk is full. */
export class Reserve {
  bytes: number;

  constructor(private readonly path: string) {
    this.bytes = bytesAt(path);
  }

  /** It grows as far as the system lets it. */
  async resize(wanted: number): Promise<void> {
    if (wanted === this.bytes) return;
    try {
      if (wanted < this.bytes) await truncate(this.path, wanted);
      // Zeros would take no room on a file system that compresses.
      const block = wanted > this.bytes && randomBytes(MIB);
      for (let at = this.bytes; block && at < wanted; at += MIB) {
        await appendFile(this.path, block.subarray(0, wanted - at), { mode: 0o600 });
      }
    } catch {
      // The size that it has is read below.
    }
    this.bytes = bytesAt(this.path);
  }
}
