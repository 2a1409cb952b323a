import { createHash } from 'node:crypto';
import type { PoolClient } from 'pg';

/** Runs SQL that is prepared once on each connection, and gives its rows as lists. */
export type Run = <Row extends unknown[]>(text: string, ...values: unknown[]) => Promise<Row[]>;

const names = new Map<string, string>();

export function runnerOn(client: PoolClient): Run {
  return async <Row extends unknown[]>(text: string, ...values: unknown[]) => {
    const name = names.get(text) ?? createHash('sha256').update(text).digest('hex').slice(0, 32);
    names.set(text, name);
    return (await client.query<Row>({ name, text, values, rowMode: 'array' })).rows;
  };
}
