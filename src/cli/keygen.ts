import { writeFileSync } from 'node:fs';
import { Command } from 'commander';
import { Key } from '../client/index.js';
import { messageOf } from '../event/errors.js';

export function keygenCommand(): Command {
  return new Command('keygen')
    .description("make an agent's key, and print its public half")
    .argument('[file]', 'where to save the secret; without it, the secret is printed too')
    .action(keygen);
}

function keygen(file: string | undefined): void {
  const key = Key.generate();
  try {
    if (file !== undefined) writeFileSync(file, `${key.exportSecret()}\n`, { mode: 0o600, flag: 'wx', flush: true });
  } catch (error) {
    const exists = (error as NodeJS.ErrnoException).code === 'EEXIST';
    throw new Error(`cannot write ${file}: ${exists ? 'it exists, and a key is never overwritten' : messageOf(error)}`);
  }
  console.log(JSON.stringify({ pubkey: key.pubkey, secret: file === undefined ? key.exportSecret() : undefined }));
}
