import type { Tables } from '../indexed/tables.js';
import type { TablesOptions } from '../threaded/options.js';
import { openForReading, openForWriting } from './database.js';
import { ReadingTables } from './reading-tables.js';
import { WritingTables } from './writing-tables.js';

export async function openTables({ path, durability, role }: TablesOptions): Promise<Tables> {
  if (role === 'reader') return new ReadingTables(openForReading(path));
  return new WritingTables(openForWriting(path, durability, role === 'alone'), durability);
}
