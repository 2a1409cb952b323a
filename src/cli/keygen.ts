import { fchmodSync, fstatSync, writeFileSync } from 'node:fs';
import { Key } from '../client/key.js';
import { messageOf } from '../event/errors.js';
import type { Protocol } from '../event/rules.js';

function keygen({ protocol = 'aether' }: { protocol?: Protocol }, path: string | undefined): void {
  const [key, file] = [Key.generate(protocol), path === '-' ? undefined : path];
  try {
    if (file !== undefined) writeFileSync(file, `${key.exportSecret()}\n`, { mode: 0o600, flag: 'wx', flush: true });
  } catch (error) {
    const exists = (error as NodeJS.ErrnoException).code === 'EEXIST';
    throw new Error(`cannot write ${file}: ${exists ? 'it exists, and a key is never overwritten' : messageOf(error)}`);
  }
  const { pubkey } = key;
  if (file === undefined) {
    keepOutputPrivate();
    console.log(
      JSON.stringify({ pubkey, secret: key.exportSecret(), protocol: protocol === 'aether' ? undefined : protocol }),
    );
    return;
  }
  console.log(JSON.stringify({ pubkey }));
  if (protocol !== 'aether')
    console.error(`note: ${file} holds only the secret, so use it with --protocol ${protocol}`);
}

/** A shell makes the file of `keygen > file` for anyone to read. */
function keepOutputPrivate(): void {
  try {
    if (fstatSync(1).isFile()) fchmodSync(1, 0o600);
  } catch (error) {
    console.error(`note: others may be able to read the secret: ${messageOf(error)}`);
  }
}

export const ACTIONS = { keygen };
