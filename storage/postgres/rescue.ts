import type { RescueTables } from '../rescue/open.js';
import { BEGIN_SNAPSHOT, inTransaction, poolOf } from './connections.js';
import { checkFormat } from './schema.js';

/** Not every format has a mark. */
const BEGIN_READ = `${BEGIN_SNAPSHOT}; SELECT head, 0 AS mark FROM aether_meta`;
const UNDEFINED_TABLE = '42P01';

export async function openRescue(url: string): Promise<RescueTables> {
  const pool = poolOf(url, 1);
  try {
    const [{ format, id }] = (await pool.query('SELECT format, id FROM aether_meta')).rows;
    checkFormat(format);
    return {
      id,
      damage: [],
      read: (work) => inTransaction(pool, BEGIN_READ, (_client, snapshot) => work(snapshot)),
      close: () => pool.end(),
    };
  } catch (error) {
    await pool.end();
    throw (error as { code?: string }).code === UNDEFINED_TABLE ? new Error('it holds no store') : error;
  }
}
