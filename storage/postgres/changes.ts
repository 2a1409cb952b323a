import { type Changes, idsIn } from '../indexed/tables.js';
import type { Run } from './statements.js';

/** A table of numbered values that lie end to end in one parameter, so that one statement carries thousands. */
function rowsFrom(first: number): string {
  return `SELECT number, substring($${first}::bytea FROM start FOR length)
    FROM unnest($${first + 1}::bigint[], $${first + 2}::integer[], $${first + 3}::integer[]) AS each(number, start, length)`;
}

/** The four parameters that `rowsFrom` reads. */
function parametersOf(rows: readonly (readonly [number, Uint8Array])[]): unknown[] {
  const values = rows.map(([, bytes]) => bytes);
  let end = 1;
  const starts = values.map(({ length }) => {
    end += length;
    return end - length;
  });
  return [Buffer.concat(values), rows.map(([number]) => number), starts, values.map(({ length }) => length)];
}

export async function apply(run: Run, changes: Changes): Promise<void> {
  const { head, mark, added = [], removedSeqs = [], parts = [], removedParts = [], state = [] } = changes;
  if (removedSeqs.length + removedParts.length > 0) {
    await run(
      `WITH records AS (DELETE FROM aether_events WHERE seq = ANY($1::bigint[]))
      DELETE FROM aether_parts WHERE id = ANY($2::bigint[])`,
      removedSeqs,
      [...idsIn(removedParts)],
    );
  }
  for (const [key, value] of state) {
    await run(
      'INSERT INTO aether_state VALUES ($1, $2) ON CONFLICT (key) DO UPDATE SET value = $2',
      Buffer.from(key),
      Buffer.from(value),
    );
  }
  await run(
    `WITH records AS (INSERT INTO aether_events ${rowsFrom(1)}),
    parts AS (INSERT INTO aether_parts ${rowsFrom(5)} ON CONFLICT (id) DO UPDATE SET bytes = excluded.bytes)
    UPDATE aether_meta SET head = $9, mark = coalesce($10, mark)`,
    ...parametersOf(added.map(({ seq, bytes }) => [seq, bytes])),
    ...parametersOf(parts),
    head,
    mark,
  );
}
