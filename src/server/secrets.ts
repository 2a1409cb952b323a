import { randomBytes } from 'node:crypto';
import { existsSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createSecureContext } from 'node:tls';
import { syncFolder } from '../files/sync-folder.js';
import { readSecret, readTextFile } from '../files/text-file.js';
import { messageOf } from '../event/errors.js';
import type { Store } from '../relay/store.js';
import type { Certificate } from '../transport/certificate.js';
import type { Config } from './config.js';

/** What a copy of a data folder needs beside its store. `reset.key` is not among them: no two relays may share it. */
export const SECRET_FILES = ['noise.key', 'bridge.key', 'agent.key', 'tls-cert.pem', 'tls-key.pem'] as const;

/** Whole or not at all, so that a crash on first start leaves no half of a key. */
function writeSecretFile(path: string, text: string): void {
  writeFileSync(`${path}.new`, text, { mode: 0o600, flush: true });
  renameSync(`${path}.new`, path);
  syncFolder(dirname(path));
}

/** 32 random bytes, made on first use. */
export function loadSecret(folder: string, name: (typeof SECRET_FILES)[number] | 'reset.key'): Uint8Array {
  const path = join(folder, name);
  if (!existsSync(path)) writeSecretFile(path, `${randomBytes(32).toString('hex')}\n`);
  return readSecret(path);
}

/** The nodes of a shared store must be one relay to clients, so the first one's keys are kept there for the others. */
export async function shareSecrets(store: Store, folder: string): Promise<void> {
  for (const name of store.shared ? (['noise.key', 'bridge.key', 'agent.key'] as const) : []) {
    const [path, key] = [join(folder, name), `secret.${name}`];
    const own = existsSync(path) ? Buffer.from(readSecret(path)).toString('hex') : undefined;
    await store.shared?.swapState(key, undefined, own ?? randomBytes(32).toString('hex'));
    const agreed = await store.readState(key);
    if (own === undefined) writeSecretFile(path, `${agreed}\n`);
    else if (own !== agreed)
      throw new Error(`${path} is not the key that the store's other nodes use; remove it to take theirs`);
  }
}

/** The operator's own, or a self-signed one made on first start. */
export async function loadCertificate({ data, cert, certKey }: Config): Promise<Certificate> {
  const certPath = cert ?? join(data, 'tls-cert.pem');
  const keyPath = certKey ?? join(data, 'tls-key.pem');
  if (cert === undefined && !existsSync(certPath)) {
    // Loaded here because the X.509 library is large and only a first start needs it.
    const { createCertificate } = await import('../transport/certificate.js');
    const { certPem, keyPem } = await createCertificate();
    writeSecretFile(keyPath, keyPem);
    writeSecretFile(certPath, certPem);
  }
  const [certPem, keyPem] = [readPem(certPath), readPem(keyPath)];
  try {
    createSecureContext({ cert: certPem, key: keyPem });
  } catch (error) {
    throw new Error(`${certPath} and ${keyPath} are not a certificate and its key: ${messageOf(error)}`);
  }
  return { certPem, keyPem };
}

function readPem(path: string): string {
  return `${readTextFile(path)
    .trim()
    .replace(/\s*\n\s*/g, '\n')}\n`;
}
