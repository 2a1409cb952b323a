import { rescueKv } from '../kv/rescue.js';
import type { RescueTables } from '../rescue/open.js';
import { openFiles } from './files/reader.js';

export async function openRescue(path: string): Promise<RescueTables> {
  return rescueKv('leveldb', await openFiles(path));
}
