import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findDamage, openFiles } from '../../storage/leveldb/files/reader.js';
import { openLevelDb } from '../../storage/leveldb/open.js';
import { tempFolder } from '../support/clean-up.js';

const key = fc.uint8Array({ minLength: 1, maxLength: 2, min: 1, max: 9 });
/** Long ones span blocks of the log, and are compressed in a table. */
const value = fc.oneof(
  fc.uint8Array(),
  fc.nat(70_000).map((length) => new Uint8Array(length).fill(length)),
);
const step = fc.tuple(fc.array(fc.tuple(key, fc.option(value)), { size: 'medium' }), fc.option(key));
const hex = (bytes: Uint8Array | undefined) => bytes && Buffer.from(bytes).toString('hex');

test('the files of a store read as the engine reads them', async () => {
  const reads = fc.array(fc.tuple(key, key, fc.integer({ min: 1, max: 50 })), { minLength: 5 });
  const property = fc.asyncProperty(fc.array(step, { minLength: 3 }), reads, async (steps, ranges) => {
    const path = join(tempFolder(), 'store');
    const driver = await openLevelDb({ path, durability: 'os' });
    for (const [i, [changes, compactAt]] of steps.entries()) {
      await driver.write((batch) => {
        for (const [key, value] of changes) value ? batch.put(key, value) : batch.delete(key);
      });
      if (compactAt && i % 2 === 0) await driver.compact(compactAt, compactAt);
    }
    const answersOf = async (view: ReturnType<typeof driver.view>) => {
      const found = await Promise.all(ranges.map(([after, through, limit]) => view.range({ after, through, limit })));
      const values = await view.getMany(ranges.map(([first]) => first));
      await view.close();
      return [found.map((pairs) => pairs.map((pair) => pair.map(hex))), values.map(hex)];
    };
    const expected = await answersOf(driver.view());
    await driver.close();
    expect(await findDamage(path, false)).toEqual([]);
    expect(await answersOf((await openFiles(path)).view())).toEqual(expected);
  });
  await fc.assert(property, { numRuns: 15 });
});
