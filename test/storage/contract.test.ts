import { join } from 'node:path';
import { beforeAll, describe, test, vi } from 'vitest';
import { storeContract } from '../../storage/contract/index.js';
import { MemoryStore, openDiskStore } from '../../storage/index.js';
import { Terms } from '../../storage/indexed/terms.js';
import { DISK_BACKENDS } from '../../storage/threaded/options.js';
import { tempFolder } from '../support/clean-up.js';

describe('memory', () => storeContract(test, () => new MemoryStore()));

describe.each(DISK_BACKENDS)('%s', (backend) => {
  storeContract(test, () => openDiskStore(backend, join(tempFolder(), 'store')));
});

describe('where nearly all terms collide', () => {
  beforeAll(() => {
    const { hash } = Terms.prototype;
    const coarse = vi.spyOn(Terms.prototype, 'hash').mockImplementation(function (this: Terms, text) {
      return (Buffer.from(Float64Array.of(hash.call(this, text)).buffer)[0] % 3) / 2;
    });
    return () => coarse.mockRestore();
  });
  // A count alone rests on the hash.
  storeContract(test, () => Object.assign(new MemoryStore(), { count: undefined }));
});
