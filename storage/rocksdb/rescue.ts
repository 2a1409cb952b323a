import { messageOf } from '../../src/event/errors.js';
import { rescueKv } from '../kv/rescue.js';
import type { RescueTables } from '../rescue/open.js';
import { openRocksDb } from './open.js';

export async function openRescue(path: string): Promise<RescueTables> {
  const options = { path, durability: 'os' } as const;
  const driver = await openRocksDb(options, { readOnly: true }).catch(async (error: unknown) => {
    // With a file that cannot be opened, RocksDB can go back to the last state that did not have it.
    const earlier = await openRocksDb(options, { readOnly: true, bestEffortsRecovery: true }).catch(() => {
      throw error;
    });
    return { ...earlier, damage: [`only an earlier state of the store can be read: ${messageOf(error)}`] };
  });
  return rescueKv('rocksdb', driver);
}
