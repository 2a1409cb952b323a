import { decodeUtf8, encodeUtf8 } from '../../src/event/bytes/platform.js';
import { checkRoomToUpgrade, emptied, migrationsFrom, notAStore, progressOf } from '../indexed/format.js';
import { type Identity, newIdentity } from '../indexed/identity.js';
import { bytesAt } from '../room/disk.js';
import type { Batch, Driver, Pair, View } from './driver.js';
import { HEAD_KEY, MARK_KEY, META_KEY, OLD_INDEX_RANGE, WHOLE_RANGE } from './layout.js';
import { KvSnapshot } from './snapshot.js';

const KEYS_PER_DELETION = 20_000;
/** The first byte of format 1's keys went up to this. */
const OLD_TERM_FAMILIES = 36;

interface Meta extends Identity {
  readonly backend: string;
  readonly format: number;
  /** Format 1's index is deleted only once the format's number keeps the previous release out. */
  readonly hasOldIndex?: boolean | undefined;
}

/** What a step adds is written together with the new format's number. */
const MIGRATIONS: readonly ((batch: Batch) => void)[] = [
  (batch) => batch.put(HEAD_KEY, encodeUtf8('0')),
  // The engine finds no index, and builds one.
  (batch) => batch.put(MARK_KEY, encodeUtf8('0')),
];

async function withView<Result>(driver: Driver, work: (view: View) => Promise<Result>): Promise<Result> {
  const view = driver.view();
  return work(view).finally(() => view.close());
}

/** Throws for a store that this release cannot read with this engine. */
export function checkMeta(value: Uint8Array, backend: string): Meta {
  const meta: Meta = JSON.parse(decodeUtf8(value));
  if (meta.backend !== backend) throw new Error(`it was written by ${meta.backend}, not ${backend}`);
  migrationsFrom(meta.format, MIGRATIONS);
  return meta;
}

async function readMeta(view: View, backend: string, isNew: boolean): Promise<Meta> {
  const [value] = await view.getMany([META_KEY]);
  if (value) return checkMeta(value, backend);
  if ((await view.range({ ...WHOLE_RANGE, limit: 1 })).length > 0) throw notAStore();
  if (!isNew) throw emptied();
  return { ...newIdentity(), backend, format: 0 };
}

function writeMeta(batch: Batch, meta: Meta): void {
  batch.put(META_KEY, encodeUtf8(JSON.stringify(meta)));
}

async function deleteOldIndex(driver: Driver): Promise<void> {
  const progress = progressOf('deleting the old index');
  const pairsAfter = (after: Uint8Array): Promise<Pair[]> =>
    withView(driver, (view) => view.range({ ...OLD_INDEX_RANGE, after, limit: KEYS_PER_DELETION }));
  for (let pairs = await pairsAfter(OLD_INDEX_RANGE.after); pairs.length > 0; ) {
    await driver.write((batch) => {
      for (const [key] of pairs) batch.delete(key);
    });
    const [last] = pairs.at(-1) as Pair;
    progress((last[0] as number) / OLD_TERM_FAMILIES);
    pairs = await pairsAfter(last);
  }
  await driver.compact(OLD_INDEX_RANGE.after, OLD_INDEX_RANGE.through);
  progress(1);
}

/** Makes a new store, or brings an older one up to date. */
export async function prepareStore(driver: Driver, backend: string, folder: string, isNew: boolean): Promise<Identity> {
  let meta = await withView(driver, (view) => readMeta(view, backend, isNew));
  const steps = migrationsFrom(meta.format, MIGRATIONS);
  if (steps.length > 0) {
    if (meta.format > 0) checkRoomToUpgrade(folder, bytesAt(folder));
    meta = { ...meta, format: MIGRATIONS.length, hasOldIndex: meta.format === 1 || undefined };
    await driver.write((batch) => {
      for (const step of steps) step(batch);
      writeMeta(batch, meta);
    });
  }
  if (meta.hasOldIndex) {
    await deleteOldIndex(driver);
    await driver.write((batch) => writeMeta(batch, { ...meta, hasOldIndex: undefined }));
  }
  return { id: meta.id, salt: meta.salt };
}

export async function readSnapshot(view: View): Promise<KvSnapshot> {
  const [head, mark] = await view.getMany([HEAD_KEY, MARK_KEY]);
  if (!head) throw new Error('the store has lost the number of its last event');
  return new KvSnapshot(view, Number(decodeUtf8(head)), mark ? Number(decodeUtf8(mark)) : 0);
}
