import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { warnOnce } from './warn-once.js';

/** Reads `~` as a shell does, which leaves it alone in a file, in a variable and in `--flag=~/x`. */
export function withHome(path: string): string {
  if (!/^(~|\$[A-Z{]|%\w+%)/.test(path)) return path;
  const [, rest] = /^~(?:[\\/]|$)(.*)/s.exec(path) ?? [];
  if (rest !== undefined && !existsSync(path)) return join(homedir(), rest);
  // A relay may have kept its events under a folder that is named so, and must not start empty elsewhere.
  const why =
    rest === undefined
      ? 'only a leading ~/ stands for the home folder'
      : 'it exists there; move it to use your home folder';
  warnOnce(`${path} is taken as it is written, under the current folder: ${why}`);
  return path;
}
