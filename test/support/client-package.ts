import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

/** A project that has aether-client, freshly built, and this checkout as aether-relay. */
export function projectWithBothPackages() {
  const folder = mkdtempSync(join(tmpdir(), 'aether-both-'));
  const client = join(folder, 'node_modules/aether-client');
  mkdirSync(client, { recursive: true });
  cpSync('packages/aether-client/package.json', join(client, 'package.json'));
  execFileSync(process.execPath, ['scripts/build-client.mjs', client]);
  symlinkSync(resolve('node_modules'), join(client, 'node_modules'), 'junction');
  symlinkSync(resolve('.'), join(folder, 'node_modules/aether-relay'), 'junction');
  return { folder, client, remove: () => rmSync(folder, { recursive: true }) };
}
