import type { PoolClient } from 'pg';
import { migrationsFrom } from '../indexed/format.js';
import { type Identity, newIdentity } from '../indexed/identity.js';

/** Keeps nodes that start together from migrating together. */
const MIGRATION_LOCK = 0x41455448;

/** The format is recorded in `aether_meta`. Text is kept as bytes, since PostgreSQL's own cannot hold NUL. */
const MIGRATIONS: readonly ((client: PoolClient) => Promise<void>)[] = [
  async (client) => {
    await client.query(`
      CREATE TABLE aether_meta (format integer NOT NULL, id text NOT NULL, salt bigint NOT NULL, head bigint NOT NULL);
      CREATE TABLE aether_events (seq bigint PRIMARY KEY, record bytea NOT NULL);
      CREATE TABLE aether_state (key bytea PRIMARY KEY, value bytea NOT NULL)`);
    const { id, salt } = newIdentity();
    await client.query('INSERT INTO aether_meta VALUES (0, $1, $2, 0)', [id, salt]);
  },
  // The engine finds no index, and builds one. It needs no more room than the old one frees. Its blocks do not compress.
  async (client) => {
    await client.query(`
      ALTER TABLE aether_meta ADD COLUMN mark bigint NOT NULL DEFAULT 0;
      DROP TABLE IF EXISTS aether_keys;
      CREATE TABLE aether_parts (id bigint PRIMARY KEY, bytes bytea NOT NULL) WITH (toast_tuple_target = 8160);
      ALTER TABLE aether_parts ALTER COLUMN bytes SET STORAGE EXTERNAL`);
  },
];

/** Throws for a store that this release cannot read. */
export function checkFormat(format: number): void {
  migrationsFrom(format, MIGRATIONS);
}

/** For a transaction of the caller's. */
export async function migrate(client: PoolClient): Promise<Identity> {
  await client.query('SELECT pg_advisory_xact_lock($1)', [MIGRATION_LOCK]);
  const exists = (await client.query("SELECT to_regclass('aether_meta') AS name")).rows[0].name !== null;
  const migrations = migrationsFrom(
    exists ? (await client.query('SELECT format FROM aether_meta')).rows[0].format : 0,
    MIGRATIONS,
  );
  for (const step of migrations) await step(client);
  if (migrations.length > 0) await client.query('UPDATE aether_meta SET format = $1', [MIGRATIONS.length]);
  const { id, salt } = (await client.query('SELECT id, salt FROM aether_meta')).rows[0];
  return { id, salt: Number(salt) };
}
