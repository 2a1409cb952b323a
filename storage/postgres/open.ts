import type pg from 'pg';
import { oneAtATime } from '../../src/relay/turn.js';
import type { Identity } from '../indexed/identity.js';
import type { Changes, Snapshot, Tables } from '../indexed/tables.js';
import type { TablesOptions } from '../threaded/options.js';
import { apply } from './changes.js';
import { BEGIN_SNAPSHOT, inTransaction, poolOf, runPatiently } from './connections.js';
import { migrate } from './schema.js';
import { runnerOn } from './statements.js';

const READ_CONNECTIONS = 8;

/** A dump that is restored drops this table first. Whoever waits for it holds no other, so the two cannot deadlock. */
const FIRST_LOCK = 'LOCK TABLE aether_state IN ACCESS SHARE MODE';
const BEGIN_READ = `${BEGIN_SNAPSHOT}; ${FIRST_LOCK}; SELECT head, mark FROM aether_meta`;
/**
 * The one row's lock is held until the commit. So writers take turns across nodes: numbers become visible in order, and
 * each decides on what the last one left. Whatever the server's habit, a commit waits for the disk.
 */
const BEGIN_WRITE = `BEGIN ISOLATION LEVEL READ COMMITTED; ${FIRST_LOCK};
  SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
  SELECT head, mark FROM aether_meta FOR UPDATE`;

class PostgresTables implements Tables {
  readonly #turn = oneAtATime();

  constructor(
    private readonly url: string,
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
  scrub(): Promise<void> {
    return runPatiently(this.url, 'VACUUM aether_events, aether_parts');
  }

  close(): Promise<void> {
    return this.#turn(async () => {
      await Promise.all([this.readers.end(), this.writer.end()]);
    });
  }
}

/** `path` is the database's URL. */
export async function openTables({ path }: TablesOptions): Promise<Tables> {
  const writer = poolOf(path, 1);
  return new PostgresTables(
    path,
    poolOf(path, READ_CONNECTIONS),
    writer,
    await inTransaction(writer, 'BEGIN', migrate),
  );
}
