import type { Statement } from '../../files/sqlite/statement.js';
import { type Row, STATE } from './rows.js';

/** A prepared statement for this text. */
export type Sql = <Result>(text: string) => Statement<unknown[], Result>;

export interface Kept extends Row {
  /** 1 for its author's current profile or capabilities. */
  readonly declared: number;
}

/** Tables that follow from the rows of some kinds. */
export interface Book {
  /** Takes a row in, or out again. */
  count(row: Kept, by: 1 | -1): void;
  /** Called after a batch, when its rows are in their table. */
  settle?(): void;
}

export function isShown({ state, stands }: Row): boolean {
  return state === STATE.open && stands === 1;
}

export function detailIn<Detail>({ detail }: Pick<Row, 'detail'>): Detail {
  return JSON.parse(detail as string);
}

/** For a row whose name was read as JSON, which keeps any text whole. */
export function withName<Named extends { name: string }>(row: Named): Named {
  return { ...row, name: JSON.parse(row.name) };
}
