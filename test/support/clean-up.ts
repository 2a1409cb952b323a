import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, onTestFinished } from 'vitest';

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
