import { spawnSync } from 'node:child_process';
import { appendFileSync, mkdtempSync, rmdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from 'vitest';
import { cleanUp } from './clean-up.js';

function mount(mib: number) {
  const folder = mkdtempSync(join(tmpdir(), 'aether-disk-'));
  const isMounted = spawnSync('mount', ['-t', 'tmpfs', '-o', `size=${mib}m`, 'tmpfs', folder]).status === 0;
  const remove = () => {
    if (isMounted) spawnSync('umount', ['-l', folder]);
    rmdirSync(folder);
  };
  return { folder, isMounted, remove };
}

const trial = mount(1);
trial.remove();
/** It takes Linux, and the right to mount. */
export const canMakeDisks = trial.isMounted;

/** A file system of its own. `fill` takes whatever room is left, as another program might. */
export function smallDisk(mib: number) {
  const { folder, remove } = mount(mib);
  cleanUp(remove);
  const filler = join(folder, 'other-files');
  const fill = () =>
    expect(() => {
      for (const block = Buffer.alloc(2 ** 20); ; ) appendFileSync(filler, block);
    }).toThrow('ENOSPC');
  return { data: join(folder, 'data'), fill, empty: () => rmSync(filler) };
}
