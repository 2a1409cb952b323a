import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { expect, test } from 'vitest';
import { SqliteStore } from '../../storage/sqlite/store.js';
import { cleanUp, tempFolder } from '../support/clean-up.js';
import { author, idsOf } from '../support/records.js';
import { queryAll, storeContract } from './contract.js';

const newPath = () => join(tempFolder(), 'events.sqlite');

async function open(path = newPath()) {
  const store = await SqliteStore.open(path);
  cleanUp(() => store.close());
  return store;
}

function execute(path: string, sql: string) {
  new Database(path).exec(sql).close();
}

storeContract(open);

test('events, indexes, state and identity outlive the process', async () => {
  const [path, event] = [newPath(), author('ada').sign({ tags: [['t', 'x']] })];
  const first = await SqliteStore.open(path);
  await first.append([event]);
  await first.writeState('key', 'value');
  await first.close();
  const second = await open(path);
  expect([second.id, second.head, await second.readState('key')]).toEqual([first.id, 1, 'value']);
  expect(idsOf(await queryAll(second, { '#t': ['x'] }))).toEqual([event.id]);
});

test('a group that fails part-way stores none of its events, and writes resume', async () => {
  const [path, ada] = [newPath(), author('ada')];
  const store = await open(path);
  const events = [ada.sign(), ada.sign()];
  execute(path, "CREATE TRIGGER fault BEFORE INSERT ON events WHEN new.seq = 2 BEGIN SELECT raise(FAIL, 'full'); END");
  await expect(store.append(events)).rejects.toThrow('full');
  expect(await queryAll(store, {}, { upTo: 9 })).toEqual([]);
  execute(path, 'DROP TRIGGER fault');
  expect(await store.append(events)).toEqual([1, 2]);
});

test('refuses a newer format, another database and a file that is no database', async () => {
  const [newer, foreign, junk] = [newPath(), newPath(), newPath()];
  await (await SqliteStore.open(newer)).close();
  execute(newer, 'PRAGMA user_version = 99');
  execute(foreign, 'CREATE TABLE other (x)');
  writeFileSync(junk, 'x'.repeat(5000));
  await expect(SqliteStore.open(newer)).rejects.toThrow('its format is 99, and this release reads up to 1');
  await expect(SqliteStore.open(foreign)).rejects.toThrow('not an Aether store');
  await expect(SqliteStore.open(junk)).rejects.toThrow('file is not a database');
});
