import { quoted, RelayError } from '../../event/errors.js';
import type { Store } from '../store.js';

/** Stands before the first event of any store. */
export const START_CURSOR = '0';

/** A backup's named state: the ids of the stores that it descends from, each with the last number that it shares. */
export const ANCESTORS_KEY = 'cursor.ancestors';
export type Ancestors = Readonly<Record<string, number>>;

const CURSOR = /^([0-9a-f]+)-(\d{1,15})$/;

export async function readAncestors(store: Pick<Store, 'readState'>): Promise<Ancestors> {
  return JSON.parse((await store.readState(ANCESTORS_KEY)) ?? '{}');
}

/** A cursor is a store's id and a number in its log. */
export class Cursors {
  #last = { seq: -1, cursor: '' };

  private constructor(
    private readonly storeId: string,
    private readonly ancestors: Ancestors,
    /** Another node may be ahead of this one, so a later number is checked once this one has caught up. */
    private readonly isShared: boolean,
  ) {}

  static async of(store: Store): Promise<Cursors> {
    if (!CURSOR.test(`${store.id}-0`)) throw new Error(`a store's id must be lowercase hex, not ${quoted(store.id)}`);
    return new Cursors(store.id, await readAncestors(store), store.shared !== undefined);
  }

  format(seq: number): string {
    // An event goes to all its subscribers in a row.
    if (this.#last.seq !== seq) this.#last = { seq, cursor: `${this.storeId}-${seq}` };
    return this.#last.cursor;
  }

  /** Refuses another store's cursor, since resuming from it would skip events in silence. */
  parse(cursor: string, head: number): number {
    if (cursor === START_CURSOR) return 0;
    const [, id = '', seq] = CURSOR.exec(cursor) ?? [];
    if (Number(seq) <= (id === this.storeId ? (this.isShared ? Infinity : head) : (this.ancestors[id] ?? -1)))
      return Number(seq);
    throw foreignCursor(cursor);
  }
}

export function foreignCursor(cursor: string): RelayError {
  return new RelayError('invalid_message', `the cursor ${quoted(cursor)} is not from this relay's store`);
}
