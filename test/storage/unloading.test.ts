import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openDiskStore } from '../../storage/index.js';
import { tempFolder } from '../support/clean-up.js';

const MAPS = '/proc/self/maps';

test.runIf(existsSync(MAPS)).each([
  ['leveldb', 'classic-level'],
  ['rocksdb', 'rocksdb-native'],
] as const)("%s's code stays loaded after its store closes, since its threads live on", async (backend, addon) => {
  await (await openDiskStore(backend, join(tempFolder(), 'events'), 'os')).close();
  expect(readFileSync(MAPS, 'utf8')).toContain(`${addon}.node`);
});
