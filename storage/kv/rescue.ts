import { messageOf } from '../../src/event/errors.js';
import type { RescueTables } from '../rescue/open.js';
import type { Driver, View } from './driver.js';
import { eventKey, META_KEY } from './layout.js';
import { checkMeta, readSnapshot } from './meta.js';
import { KvSnapshot } from './snapshot.js';

const MAX_SEQ = 2 ** 48 - 1;

/** The highest number that still has a record, by halving. */
async function lastReadable(view: View): Promise<number> {
  let [low, high] = [0, MAX_SEQ];
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    const later = await view.range({ after: eventKey(middle), through: eventKey(MAX_SEQ), limit: 1 }).catch(() => []);
    if (later.length > 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Takes over a driver that only reads. */
export async function rescueKv(backend: string, driver: Driver): Promise<RescueTables> {
  const view = driver.view();
  const close = (): Promise<void> => view.close().finally(() => driver.close());
  try {
    const damage = [...(driver.damage ?? [])];
    const [stored] = await view.getMany([META_KEY]).catch(() => []);
    const id = stored && checkMeta(stored, backend).id;
    const records = await readSnapshot(view).catch(async (error: unknown) => {
      const last = await lastReadable(view);
      damage.push(`events after number ${last} cannot be read: ${messageOf(error)}`);
      return new KvSnapshot(view, last, 0);
    });
    return { id, damage, read: (work) => work(records), close };
  } catch (error) {
    await close();
    throw error;
  }
}
