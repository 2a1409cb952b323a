import pg, { type PoolClient, type QueryResult } from 'pg';
import { oneAtATime } from '../../src/relay/turn.js';
import type { Identity } from '../indexed/identity.js';
import { KEY_BYTES, NO_KEYS } from '../indexed/keys.js';
import type { Changes, Snapshot, Tables } from '../indexed/tables.js';
import type { TablesOptions } from '../threaded/options.js';
import { migrate } from './schema.js';
import { PostgresSnapshot } from './snapshot.js';
import { itemsIn, type Run, runnerOn } from './statements.js';

const READ_CONNECTIONS = 8;
const [CONNECT_TIMEOUT_MS, QUERY_TIMEOUT_MS] = [10_000, 60_000];
/**
 * Every statement is a seek, but a plan that is made while the tables are empty would be kept when they are not. A node
 * that hangs while it holds the write lock is cut off.
 */
const SETTINGS = '-c enable_seqscan=off -c enable_bitmapscan=off -c jit=off -c idle_in_transaction_session_timeout=15s';

const BEGIN_READ = 'BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT head FROM aether_meta';
/**
 * The one row's lock is held until the commit. So writers take turns across nodes: numbers become visible in order, and
 * each decides on what the last one left. Whatever the server's habit, a commit waits for the disk.
 */
const BEGIN_WRITE = `BEGIN ISOLATION LEVEL READ COMMITTED;
  SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
  SELECT head FROM aether_meta FOR UPDATE`;

async function apply(run: Run, changes: Changes): Promise<void> {
  const { head, added = [], addedKeys = NO_KEYS, removedSeqs = [], removedKeys = NO_KEYS, state = [] } = changes;
  if (removedSeqs.length + removedKeys.length > 0) {
    await run(
      `WITH records AS (DELETE FROM aether_events WHERE seq = ANY($1::bigint[]))
      DELETE FROM aether_keys WHERE key = ANY(ARRAY${itemsIn('$2', KEY_BYTES)})`,
      removedSeqs,
      removedKeys,
    );
  }
  for (const [key, value] of state) {
    await run(
      'INSERT INTO aether_state VALUES ($1, $2) ON CONFLICT (key) DO UPDATE SET value = $2',
      Buffer.from(key),
      Buffer.from(value),
    );
  }
  let end = 1;
  const starts = added.map(({ bytes }) => {
    end += bytes.length;
    return end - bytes.length;
  });
  await run(
    `WITH records AS (
      INSERT INTO aether_events SELECT seq, substring($1::bytea FROM start FOR length)
      FROM unnest($2::bigint[], $3::integer[], $4::integer[]) AS each(seq, start, length)
    ), keys AS (INSERT INTO aether_keys SELECT DISTINCT item FROM ${itemsIn('$5', KEY_BYTES)} AS given)
    UPDATE aether_meta SET head = $6`,
    Buffer.concat(added.map(({ bytes }) => bytes)),
    added.map(({ seq }) => seq),
    starts,
    added.map(({ bytes }) => bytes.length),
    addedKeys,
    head,
  );
}

/** Commits if `work` resolves. A connection on which anything failed is not used again. */
async function inTransaction<Result>(
  pool: pg.Pool,
  begin: string,
  work: (client: PoolClient, head: number) => Promise<Result>,
): Promise<Result> {
  const client = await pool.connect();
  try {
    const results = [await client.query(begin)].flat() as QueryResult[];
    const result = await work(client, Number(results.at(-1)?.rows[0]?.head));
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
    return inTransaction(this.readers, BEGIN_READ, (client, head) =>
      work(new PostgresSnapshot(runnerOn(client), head)),
    );
  }

  write(work: (snapshot: Snapshot) => Promise<Changes | undefined>): Promise<void> {
    return this.#turn(() =>
      inTransaction(this.writer, BEGIN_WRITE, async (client, head) => {
        const changes = await work(new PostgresSnapshot(runnerOn(client), head));
        if (changes) await apply(runnerOn(client), changes);
      }),
    );
  }

  /** This frees the rows for reuse. Overwriting them, and the server's own log and backups, are its operator's affair. */
  async scrub(): Promise<void> {
    await this.readers.query('VACUUM aether_events');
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
