import { decodeUtf8, encodeUtf8 } from '../../src/event/bytes/platform.js';
import { migrationsFrom, notAStore } from '../indexed/format.js';
import { type Identity, newIdentity } from '../indexed/identity.js';
import type { Batch, Driver, View } from './driver.js';
import { HEAD_KEY, META_KEY, WHOLE_RANGE } from './layout.js';

interface Meta extends Identity {
  readonly backend: string;
  readonly format: number;
}

/** What a step returns is written together with the new format's number. A long step must be safe to repeat. */
const MIGRATIONS: readonly ((driver: Driver) => Promise<(batch: Batch) => void>)[] = [
  async () => (batch) => batch.put(HEAD_KEY, encodeUtf8('0')),
];

async function readMeta(view: View, backend: string): Promise<Meta> {
  const [value] = await view.getMany([META_KEY]);
  if (value) return JSON.parse(decodeUtf8(value));
  if ((await view.range({ ...WHOLE_RANGE, limit: 1 })).length > 0) throw notAStore();
  return { ...newIdentity(), backend, format: 0 };
}

/** Makes a new store, or brings an older one up to date. */
export async function prepareStore(driver: Driver, backend: string): Promise<Identity> {
  const view = driver.view();
  let meta = await readMeta(view, backend).finally(() => view.close());
  if (meta.backend !== backend) throw new Error(`it was written by ${meta.backend}, not ${backend}`);
  for (const migrate of migrationsFrom(meta.format, MIGRATIONS)) {
    const finish = await migrate(driver);
    meta = { ...meta, format: meta.format + 1 };
    await driver.write((batch) => {
      finish(batch);
      batch.put(META_KEY, encodeUtf8(JSON.stringify(meta)));
    });
  }
  return { id: meta.id, salt: meta.salt };
}

export async function readHead(view: View): Promise<number> {
  const [value] = await view.getMany([HEAD_KEY]);
  if (!value) throw new Error('the store has lost the number of its last event');
  return Number(decodeUtf8(value));
}
