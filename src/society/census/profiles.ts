// The agents that have a profile, by its name.
import { wholeText } from '../../files/sqlite/statement.js';
import { type Book, detailIn, isShown, type Kept, type Sql } from './book.js';
import type { ProfileDetail } from './details.js';

/** `agent` is written as the name of its tally is. */
export const PROFILES_SCHEMA = 'CREATE TABLE profiles (agent TEXT PRIMARY KEY, folded TEXT) WITHOUT ROWID';

export class Profiles implements Book {
  constructor(private readonly sql: Sql) {}

  count(row: Kept, by: 1 | -1): void {
    if (!row.declared || !isShown(row)) return;
    const agent = JSON.stringify(row.author);
    if (by < 0) this.sql('DELETE FROM profiles WHERE agent = ?').run(agent);
    else
      this.sql('INSERT INTO profiles VALUES (?, CAST(? AS TEXT))').run(
        agent,
        wholeText(detailIn<ProfileDetail>(row).name),
      );
  }
}
