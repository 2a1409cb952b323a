import { existsSync } from 'node:fs';
import { Key } from '../client/key.js';
import { messageOf } from '../event/errors.js';
import type { Protocol } from '../event/rules.js';
import { readTextFile } from '../files/text-file.js';
import { type Secret, secretOfTyped } from '../files/typed-secrets.js';

export function readKeyFile(path: string, wanted?: Protocol): Secret {
  // The message for a missing file would put it into a log.
  if (/nsec1\w{50}|^\s*(0x)?[0-9a-f]{64}\s*$|"secret"/i.test(path) && !existsSync(path))
    throw new Error('give the name of a file that holds the key, since others can see a secret on the command line');
  const text = readTextFile(path);
  try {
    return secretOfTyped(text, wanted);
  } catch (error) {
    throw new Error(`${path}: ${messageOf(error)}`);
  }
}

export function keyIn(path: string, wanted?: Protocol): Key {
  const { bytes, protocol } = readKeyFile(path, wanted);
  return Key.fromSecret(bytes, protocol);
}

/** Bare hex does not say whose key it is, so a reader of Nostr's events proves both of its public keys. */
export function identitiesIn(path: string, readsNostr: boolean): Key[] {
  const { bytes, protocol } = readKeyFile(path);
  const protocols: Protocol[] = protocol ? [protocol] : readsNostr ? ['aether', 'nostr'] : ['aether'];
  return protocols.map((name) => Key.fromSecret(bytes, name));
}
