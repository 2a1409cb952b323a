import { closeSync, fsyncSync, openSync } from 'node:fs';

/** Makes the names of new and renamed files survive a power cut. Windows has no way to, and no need. */
export function syncFolder(path: string): void {
  if (process.platform === 'win32') return;
  const folder = openSync(path, 'r');
  try {
    fsyncSync(folder);
  } finally {
    closeSync(folder);
  }
}
