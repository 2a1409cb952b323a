import { statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';

/** A file that only takes up room, so that there is some to give up when the disk is full. */
export const RESERVE_FILE = 'reserve';
const ROOM_FOR_SMALL_FILES = 256 * 1024;

/** For a small write without which a relay cannot start. */
export function withRoom(folder: string, write: () => void): void {
  try {
    write();
  } catch (error) {
    const reserve = join(folder, RESERVE_FILE);
    const bytes = statSync(reserve, { throwIfNoEntry: false })?.size;
    if (!bytes || !['ENOSPC', 'EDQUOT'].includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
    truncateSync(reserve, Math.max(0, bytes - ROOM_FOR_SMALL_FILES));
    withRoom(folder, write);
  }
}
