import type { NativeDatabase, NativeStatement } from './binding.js';
import { uninterrupted } from './careful-worker.js';

/** For text that may hold a NUL, at which the bindings cut a string. Its parameter is `CAST(? AS TEXT)`. */
export function wholeText(text: string): Uint8Array;
export function wholeText(text: string | null | undefined): Uint8Array | null;
export function wholeText(text: string | null | undefined): Uint8Array | null {
  return typeof text === 'string' ? Buffer.from(text) : null;
}

function refuseCut(value: unknown): void {
  if (typeof value === 'string' && value.includes('\0')) throw new Error('text with a NUL character cannot be stored');
}

function checked(values: unknown[]): unknown[] {
  for (const value of values) {
    if (value?.constructor === Object) for (const each of Object.values(value)) refuseCut(each);
    else refuseCut(value);
  }
  return values;
}

/** Takes its values in order, or as one object by name. A row is an object, unless `raw` or `pluck` was called. */
export class Statement<Values extends unknown[] = unknown[], Row = unknown> {
  readonly #native: NativeStatement;
  #isPlucked = false;

  /** It holds the connection, which the package would otherwise free under it. */
  constructor(
    readonly connection: NativeDatabase,
    sql: string,
  ) {
    this.#native = uninterrupted(() => connection.prepare(sql));
    uninterrupted(() => this.#native.setAllowUnknownNamedParameters(true));
  }

  /** Makes each row a list. */
  raw(): this {
    uninterrupted(() => this.#native.setReturnArrays(true));
    return this;
  }

  /** Makes each row the value of its first column. */
  pluck(): this {
    if (this.#isPlucked) return this;
    this.#isPlucked = true;
    return this.raw();
  }

  withBigInts(): this {
    uninterrupted(() => this.#native.setReadBigInts(true));
    return this;
  }

  run(...values: Values): { changes: number } {
    return uninterrupted(() => this.#native.run(...checked(values)));
  }

  get(...values: Values): Row | undefined {
    const row = uninterrupted(() => this.#native.get(...checked(values)));
    return row === undefined ? undefined : this.#shaped(row);
  }

  all(...values: Values): Row[] {
    return uninterrupted(() => this.#native.all(...checked(values))).map((row) => this.#shaped(row));
  }

  /** The statement must not be used again until the loop ends. */
  *iterate(...values: Values): Generator<Row> {
    const rows = uninterrupted(() => this.#native.iterate(...checked(values)));
    const guarded: Iterator<unknown> = {
      next: () => uninterrupted(() => rows.next()),
      return: () => uninterrupted(() => rows.return()),
    };
    for (const row of { [Symbol.iterator]: () => guarded }) yield this.#shaped(row);
  }

  #shaped(row: unknown): Row {
    return (this.#isPlucked ? (row as unknown[])[0] : row) as Row;
  }
}
