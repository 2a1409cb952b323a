import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { createSecureContext } from 'node:tls';
import { messageOf } from '../event/errors.js';
import { writeSecretFile } from '../files/secret-files.js';
import { readSecret, readTextFile } from '../files/text-file.js';
import type { Store } from '../relay/store.js';
import type { Certificate } from '../transport/certificate.js';
import type { Config } from './config.js';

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
