import { randomBytes } from 'node:crypto';
import { existsSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { withRoom } from './reserve-file.js';
import { syncFolder } from './sync-folder.js';
import { readSecret } from './text-file.js';

/** What a copy of a data folder needs beside its store. `reset.key` is not among them: no two relays may share it. */
export const SECRET_FILES = ['noise.key', 'bridge.key', 'agent.key', 'tls-cert.pem', 'tls-key.pem'] as const;

/** Whole or not at all, so that a crash on first start leaves no half of a key. */
export function writeSecretFile(path: string, text: string): void {
  withRoom(dirname(path), () => writeFileSync(`${path}.new`, text, { mode: 0o600, flush: true }));
  renameSync(`${path}.new`, path);
  syncFolder(dirname(path));
}

/** 32 random bytes, made on first use. */
export function loadSecret(folder: string, name: (typeof SECRET_FILES)[number] | 'reset.key'): Uint8Array {
  const path = join(folder, name);
  if (!existsSync(path)) writeSecretFile(path, `${randomBytes(32).toString('hex')}\n`);
  return readSecret(path);
}
