import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, onTestFinished } from 'vitest';
import type { Config } from '../../src/server/config.js';
import { createRelay } from '../../src/server/create-relay.js';

const cleanups: (() => unknown)[] = [];
afterAll(async () => {
  for (const cleanup of cleanups.reverse()) await cleanup();
});

/** Runs after the current test, or after the file when called outside a test. */
export function cleanUp(cleanup: () => unknown) {
  try {
    onTestFinished(async () => void (await cleanup()));
  } catch {
    cleanups.push(cleanup);
  }
}

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'aether-test-'));
  cleanUp(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export async function startRelay(options: Partial<Config> = {}) {
  const data = options.data ?? tempFolder();
  const running = await createRelay({
    storage: 'memory',
    port: 0,
    quicPort: 0,
    tcpPort: 0,
    rateLimit: 0,
    ...options,
    data,
  });
  cleanUp(() => running.close());
  return { ...running, urls: running.urls as Required<typeof running.urls>, data };
}
