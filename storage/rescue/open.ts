import { messageOf } from '../../src/event/errors.js';
import type { ManagedStore } from '../indexed/managed.js';
import { placeOf, type TablesOptions } from '../threaded/options.js';
import { dumpPage, type RecordTables } from './dump.js';

/** What each backend's `rescue.ts` opens. */
export interface RescueTables extends RecordTables {
  /** Undefined if it cannot be read. */
  readonly id: string | undefined;
  /** Damage that may have cost events which no read will miss. */
  readonly damage: readonly string[];
  close(): Promise<void>;
}

/** As much of a store as an export or a backup reads. */
export type Readable = Pick<ManagedStore, 'dump' | 'listState' | 'close'> &
  Pick<RescueTables, 'id'> &
  Partial<Pick<RescueTables, 'damage'>>;

/** Opens a store that nothing else has open, only to read its records. It needs no room, no index and no migration. */
export async function openForRescue(backend: TablesOptions['backend'], path: string): Promise<Readable> {
  try {
    const module: { openRescue(path: string): Promise<RescueTables> } = await import(`../${backend}/rescue.js`);
    const tables = await module.openRescue(path);
    return {
      id: tables.id,
      damage: tables.damage,
      dump: (after) => dumpPage(tables, after),
      listState: () => tables.read((records) => records.listState()),
      close: () => tables.close(),
    };
  } catch (error) {
    throw new Error(`cannot open ${placeOf(backend, path)}: ${messageOf(error)}`);
  }
}
