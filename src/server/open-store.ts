import { join } from 'node:path';
import { MemoryStore } from '../../storage/memory/store.js';
import { SqliteStore } from '../../storage/sqlite/store.js';
import type { Store } from '../relay/store.js';
import type { Config } from './config.js';

export async function openStore({ storage, data, durability }: Config): Promise<Store> {
  return storage === 'memory' ? new MemoryStore() : SqliteStore.open(join(data, 'events.sqlite'), durability);
}
