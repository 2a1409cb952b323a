import pg, { type PoolClient, type QueryResult } from 'pg';
import { oneAtATime } from '../../src/relay/turn.js';
import type { Identity } from '../indexed/identity.js';
import type { Changes, Snapshot, Tables } from '../indexed/tables.js';
import type { TablesOptions } from '../threaded/options.js';
import { apply } from './changes.js';
import { migrate } from './schema.js';
import { PostgresSnapshot } from './snapshot.js';
import { runnerOn } from './statements.js';

const READ_CONNECTIONS = 8;
const [CONNECT_TIMEOUT_MS, QUERY_TIMEOUT_MS] = [10_000, 60_000];
/**
 * Every statement is a seek, but a plan that is made while the tables are empty would be kept when they are not. A node
 * that hangs while it holds the write lock is cut off.
 */
const SETTINGS = '-c enable_seqscan=off -c enable_bitmapscan=off -c jit=off -c idle_in_transaction_session_timeout=15s';

const BEGIN_READ = 'BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT head, mark FROM aether_meta';
/**
 * The one row's lock is held until the commit. So writers take turns across nodes: numbers become visible in order, and
 * each decides on what the last one left. Whatever the server's habit, a commit waits for the disk.
 */
const BEGIN_WRITE = `BEGIN ISOLATION LEVEL READ COMMITTED;
  SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
  SELECT head, mark FROM aether_meta FOR UPDATE`;

/** Commits if `work` resolves. A connection on which anything failed is not used again. */
async function inTransaction<Result>(
  pool: pg.Pool,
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

class PostgresTables implements Tables {
  readonly #turn = oneAtATime();

  constructor(
    private readonly readers: pg.Pool,
    /** Apart, so that a commit never waits behind reads. */
    private readonly writer: pg.Pool,
    readonly identity: Identity,
  ) {}

  read<Result>(work: (snapshot: Snapshot) => Promise<Result>): Promise<Result> {
    return inTransaction(this.readers, BEGIN_READ, (_client, snapshot) => work(snapshot));
  }

  write(work: (snapshot: Snapshot) => Promise<Changes | undefined>): Promise<void> {
    return this.#turn(() =>
      inTransaction(this.writer, BEGIN_WRITE, async (client, snapshot) => {
        const changes = await work(snapshot);
        if (changes) await apply(runnerOn(client), changes);
      }),
    );
  }

  /** This frees the rows for reuse. Overwriting them, and the server's own log and backups, are its operator's affair. */
  async scrub(): Promise<void> {
    await this.readers.query('VACUUM aether_events, aether_parts');
  }

  close(): Promise<void> {
    return this.#turn(async () => {
      await Promise.all([this.readers.end(), this.writer.end()]);
    });
  }
}

function poolOf(url: string, max: number): pg.Pool {
  const limits = { max, connectionTimeoutMillis: CONNECT_TIMEOUT_MS, query_timeout: QUERY_TIMEOUT_MS };
  const pool = new pg.Pool({ connectionString: url, options: SETTINGS, keepAlive: true, ...limits });
  // A lost connection fails the query that is on it, or else just leaves the pool.
  return pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
}

/** `path` is the database's URL. */
export async function openTables({ path }: TablesOptions): Promise<Tables> {
  const writer = poolOf(path, 1);
  return new PostgresTables(poolOf(path, READ_CONNECTIONS), writer, await inTransaction(writer, 'BEGIN', migrate));
}
