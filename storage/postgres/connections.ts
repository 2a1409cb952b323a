import type { ClientConfig, Pool, PoolClient, QueryResult } from 'pg';
import { loadOptional } from '../../src/files/optional-package.js';
import type { Snapshot } from '../indexed/tables.js';
import { PostgresSnapshot } from './snapshot.js';
import { runnerOn } from './statements.js';

const { default: pg } = await loadOptional('pg', import('pg'));

const [CONNECT_TIMEOUT_MS, QUERY_TIMEOUT_MS] = [10_000, 60_000];
/**
 * Every statement is a seek, but a plan that is made while the tables are empty would be kept when they are not. A node
 * that hangs while it holds the write lock is cut off.
 */
const SETTINGS = '-c enable_seqscan=off -c enable_bitmapscan=off -c jit=off -c idle_in_transaction_session_timeout=15s';

export const BEGIN_SNAPSHOT = 'BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY';

/** The driver lets a URL's parameters replace its other settings, so these two are taken out and merged here. */
export function connectionOf(url: string): ClientConfig {
  const [, place, query] = /^([^?]*)\??(.*)$/s.exec(url) as string[];
  const parameters = new URLSearchParams(query);
  const [options, timeout] = [parameters.getAll('options'), parameters.get('query_timeout')];
  parameters.delete('options');
  parameters.delete('query_timeout');
  return {
    connectionString: `${place}?${parameters}`,
    // Of two values for a setting, the later holds.
    options: [SETTINGS, ...(options.length > 0 ? options : [process.env.PGOPTIONS ?? ''])].join(' ').trim(),
    query_timeout: timeout ? Number(timeout) : QUERY_TIMEOUT_MS,
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    keepAlive: true,
  };
}

export function poolOf(url: string, max: number): Pool {
  const pool = new pg.Pool({ ...connectionOf(url), max });
  // A lost connection fails the query that is on it, or else just leaves the pool.
  return pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
}

/** Runs a statement whose time follows the size of the store, on a connection that no timeout cuts off. */
export async function runPatiently(url: string, sql: string): Promise<void> {
  const client = new pg.Client({ ...connectionOf(url), query_timeout: 0 }).on('error', () => {});
  await client.connect();
  try {
    await client.query('SET statement_timeout = 0');
    await client.query(sql);
  } finally {
    await client.end();
  }
}

/** Commits if `work` resolves. A connection on which anything failed is not used again. */
export async function inTransaction<Result>(
  pool: Pool,
  begin: string,
  work: (client: PoolClient, snapshot: Snapshot) => Promise<Result>,
): Promise<Result> {
  const client = await pool.connect();
  try {
    const results = [await client.query(begin)].flat() as QueryResult[];
    const { head, mark } = results.at(-1)?.rows[0] ?? {};
    const result = await work(client, new PostgresSnapshot(runnerOn(client), Number(head), Number(mark)));
    await client.query('COMMIT');
    client.release();
    return result;
  } catch (error) {
    client.release(true);
    throw error;
  }
}
