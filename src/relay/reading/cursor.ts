import { quoted, RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import type { Store } from '../store.js';
import { beginLife, endsOf, isLifeMark, LIVES_KEY, type Life, lifeOf, parseLives, readLives } from './lives.js';

/** Stands before the first event of any store. */
export const START_CURSOR = '0';

/** A backup's named state: the lives of the stores that it descends from, each with the last number that it shares. */
const ANCESTORS_KEY = 'cursor.ancestors';
type Ancestors = Readonly<Record<string, number>>;

const CURSOR = /^([0-9a-f]+)-(\d{1,15})$/;

function parseAncestors(state: string | undefined): Ancestors {
  return JSON.parse(state ?? '{}');
}

/** Changes a store's named state for a copy that has another id and reaches `head`, so that its cursors hold there. */
export function bequeathCursors(
  state: Map<string, string>,
  id: string | undefined,
  marked: readonly Life[],
  head: number,
): void {
  const later = [...parseLives(state.get(LIVES_KEY)), ...marked];
  const ends = endsOf(id ? [[id, 0], ...later] : later, head);
  const inherited = Object.entries(parseAncestors(state.get(ANCESTORS_KEY)));
  const ancestors = [...inherited.map(([name, end]) => [name, Math.min(end, head)]), ...ends];
  state.set(ANCESTORS_KEY, JSON.stringify(Object.fromEntries(ancestors)));
  state.delete(LIVES_KEY);
}

/** A cursor is a number in the store's log, with the name of the life in which that was given out. */
export class Cursors {
  readonly #lives: Life[] = [];
  /** Of the lives that are over, and those of ancestors. */
  readonly #ends: Map<string, number>;
  #last = { seq: -1, cursor: '' };
  #beginning: Promise<boolean> | undefined;
  /** Whether this relay's own life has begun. */
  hasBegun = false;

  private constructor(
    private readonly store: Store,
    ancestors: Ancestors,
    lives: readonly Life[],
  ) {
    this.#ends = new Map(Object.entries(ancestors));
    for (const life of [[store.id, 0] as const, ...lives]) this.#add(life);
  }

  static async of(store: Store): Promise<Cursors> {
    if (!CURSOR.test(`${store.id}-0`)) throw new Error(`a store's id must be lowercase hex, not ${quoted(store.id)}`);
    return new Cursors(store, parseAncestors(await store.readState(ANCESTORS_KEY)), await readLives(store));
  }

  /**
   * To be awaited before the first write that gives out a number. It is not done at the start, which a full disk must
   * not prevent. Resolves with whether the store still has every number up to `known`.
   */
  begin(known = 0): Promise<boolean> {
    this.#beginning ??= beginLife(this.store).then(
      (life) => {
        this.hasBegun = true;
        if (!this.store.shared) this.#add(life);
        return life[1] >= known;
      },
      (error: unknown) => {
        this.#beginning = undefined;
        throw error;
      },
    );
    return this.#beginning;
  }

  /** For each stored event, in the log's order. */
  saw(event: EventRecord): void {
    if (isLifeMark(event) && this.store.shared) this.#add(lifeOf(event));
  }

  format(seq: number): string {
    // An event goes to all its subscribers in a row.
    if (this.#last.seq !== seq) {
      const name = this.#lives.findLast(([, after]) => after < seq)?.[0] ?? this.store.id;
      this.#last = { seq, cursor: `${name}-${seq}` };
    }
    return this.#last.cursor;
  }

  /** Refuses a cursor of another store or another life, since resuming from it would skip events in silence. */
  parse(cursor: string, head: number): number {
    if (cursor === START_CURSOR) return 0;
    const [, name = '', seq] = CURSOR.exec(cursor) ?? [];
    const end = name === this.#lives.at(-1)?.[0] ? head : (this.#ends.get(name) ?? -1);
    if (Number(seq) <= Math.min(end, head)) return Number(seq);
    throw new RelayError('invalid_message', `the cursor ${quoted(cursor)} is not from this relay's store`);
  }

  /** Throws as `parse` does, but lets a cursor pass that may be from a node which is ahead of this one. */
  check(cursor: string, head: number): void {
    if (!(this.store.shared && Number(CURSOR.exec(cursor)?.[2]) > head)) this.parse(cursor, head);
  }

  #add(life: Life): void {
    const [before] = this.#lives.at(-1) ?? [];
    if (before) this.#ends.set(before, life[1]);
    this.#lives.push(life);
  }
}
