// What the two bindings do differently. Each version of Node runs these on its own.
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Database } from '../../src/files/sqlite/database.js';
import { isBusy, isDamage, isFull } from '../../src/files/sqlite/faults.js';
import { wholeText } from '../../src/files/sqlite/statement.js';
import { cleanUp, tempFolder } from '../support/clean-up.js';

function open(path = join(tempFolder(), 'test.sqlite'), pragmas = '') {
  const db = new Database(path, { timeoutMs: 0 });
  cleanUp(() => db.close());
  return db.exec(`${pragmas}; CREATE TABLE IF NOT EXISTS t (v)`);
}

const valuesIn = (db: Database) => db.prepare('SELECT v FROM t').pluck().all();

function errorOf(work: () => unknown) {
  try {
    return void work();
  } catch (error) {
    return error;
  }
}

test.each(['NORMAL', 'EXCLUSIVE'])('closing in %s mode ends its locks and leaves one whole file', (mode) => {
  const db = open(undefined, `PRAGMA locking_mode = ${mode}; PRAGMA journal_mode = WAL`);
  const insert = db.prepare('INSERT INTO t VALUES (?)');
  insert.run('kept');
  db.exec('BEGIN');
  insert.run('not committed');
  expect(isBusy(errorOf(() => open(db.path).exec('INSERT INTO t VALUES (1)')))).toBe(true);
  db.close();
  const next = open(db.path).exec("INSERT INTO t VALUES ('next')");
  expect([valuesIn(next), next.pragma('journal_mode')]).toEqual([['kept', 'next'], 'wal']);
  // The statement was alive all along.
  expect(() => insert.run('late')).toThrow();
});

test('a closed file can be copied without its log', () => {
  const db = open(undefined, 'PRAGMA journal_mode = WAL');
  db.prepare('INSERT INTO t VALUES (?)').run(1);
  db.close();
  copyFileSync(db.path, `${db.path}.copy`);
  expect(valuesIn(open(`${db.path}.copy`))).toEqual([1]);
});

test('text with a NUL is kept whole or refused, and never cut', () => {
  const db = open();
  expect(() => db.prepare('INSERT INTO t VALUES (?)').run('a\0b')).toThrow('NUL');
  expect(() => db.prepare('INSERT INTO t VALUES (:v)').run({ v: 'a\0b' })).toThrow('NUL');
  db.prepare('INSERT INTO t VALUES (CAST(? AS TEXT))').run(wholeText('a\0b'));
  expect(db.prepare('SELECT json_quote(v) FROM t').pluck().all()).toEqual([JSON.stringify('a\0b')]);
});

test('a failed transaction is undone, and a failed one inside it takes only its own writes', () => {
  const db = open();
  const insert = db.prepare('INSERT INTO t VALUES (?)');
  const failing = () => db.atomically(() => insert.run('lost') && db.exec('nonsense'));
  expect(failing).toThrow('syntax');
  db.atomically(() => {
    insert.run('kept');
    expect(failing).toThrow('syntax');
  });
  expect(valuesIn(db)).toEqual(['kept']);
});

test('damage and a full file are known for what they are, however a statement is run', () => {
  const db = open();
  db.exec('INSERT INTO t VALUES (1); PRAGMA max_page_count = 2');
  const bytes = readFileSync(db.path).fill(0xff, 4096);
  writeFileSync(`${db.path}.damaged`, bytes);
  const read = open(`${db.path}.damaged`).prepare('SELECT v FROM t');
  const write = db.prepare('INSERT INTO t VALUES (zeroblob(9000))');
  for (const way of ['run', 'get', 'all', 'iterate'] as const) {
    const [damage, full] = [read, write].map((each) => errorOf(() => Array.from(each[way]() as never)));
    expect([isDamage(damage), isFull(damage), isDamage(full), isFull(full)], way).toEqual([true, false, false, true]);
  }
});

test('a path that looks like a URI is a path, and loading prints nothing', () => {
  const cwd = tempFolder();
  const module = new URL('../../dist/src/files/sqlite/database.js', import.meta.url);
  const program = `process.on('warning', console.log);
    new (await import('${module}')).Database('file:a?mode=memory').exec('CREATE TABLE t (v)').close()`;
  expect(execFileSync(process.execPath, ['--input-type=module', '-e', program], { cwd, encoding: 'utf8' })).toBe('');
  expect(existsSync(join(cwd, 'file:a?mode=memory'))).toBe(true);
});

test.each(['await thread.close()', 'process.exit()'])('a thread that is busy in SQLite is stopped by %s', (stop) => {
  const cwd = tempFolder();
  const built = (path: string) => new URL(`../../dist/src/${path}.js`, import.meta.url);
  writeFileSync(
    join(cwd, 'worker.mjs'),
    `import { Database } from '${built('files/sqlite/database')}';
    import { serveCalls } from '${built('relay/threads/thread')}';
    const rows = new Database('').prepare('WITH n(i) AS (VALUES (1) UNION SELECT i + 1 FROM n LIMIT 5000) SELECT * FROM n');
    serveCalls({ start: () => void setImmediate(() => { for (;;) rows.all(); }) });`,
  );
  const program = `import { Thread } from '${built('relay/threads/thread')}';
    const thread = new Thread(new URL('worker.mjs', import.meta.url));
    await thread.call('start');
    await new Promise((resolve) => setTimeout(resolve, 50));
    console.log('stopping');
    ${stop};`;
  writeFileSync(join(cwd, 'main.mjs'), program);
  expect(execFileSync(process.execPath, ['main.mjs'], { cwd, encoding: 'utf8' })).toBe('stopping\n');
});
