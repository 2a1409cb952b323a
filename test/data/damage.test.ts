import { randomBytes } from 'node:crypto';
import { cpSync, readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { connect } from '../../src/client/index.js';
import { Database } from '../../src/files/sqlite/database.js';
import { openDiskStore } from '../../storage/index.js';
import { openTables } from '../../storage/leveldb/open.js';
import { DISK_BACKENDS, type DiskBackend } from '../../storage/threaded/options.js';
import { aether, failToServe, serve } from '../server/process.js';
import { cleanUp, tempFolder } from '../support/clean-up.js';
import { author } from '../support/records.js';

const PAGE_BYTES = 4096;
const ada = author('ada');
const events = Array.from({ length: 900 }, (_, i) => ada.sign({ content: randomBytes(i % 100 === 7 ? 12_000 : 300) }));
const lines = events.map(({ json }) => Buffer.from(json).toString());

const originals = tempFolder();
for (const backend of DISK_BACKENDS) {
  const store = await openDiskStore(backend, join(originals, `events.${backend}`), 'os');
  await store.append(events);
  await store.close();
}

function copyOf(backend: DiskBackend) {
  const data = tempFolder();
  const path = join(data, `events.${backend}`);
  cpSync(join(originals, `events.${backend}`), path, { recursive: true });
  const files = () => (backend === 'sqlite' ? [path] : readdirSync(path).map((name) => join(path, name)));
  const largest = () => files().sort((a, b) => statSync(b).size - statSync(a).size)[0];
  // In place, since a running engine has the file open.
  const change = (edit: (bytes: Buffer) => unknown) => {
    const bytes = readFileSync(largest());
    edit(bytes);
    writeFileSync(largest(), bytes, { flag: 'r+' });
  };
  const signatureAt = (bytes: Buffer, i: number) => bytes.indexOf(events[i].sigBytes.subarray(40, 56));
  const ruinPageOf = (i: number) => change((bytes) => ruin(bytes, signatureAt(bytes, i)));
  return { path, files, largest, change, signatureAt, ruinPageOf, flags: ['--data', data, '--storage', backend] };
}

function ruin(bytes: Buffer, at: number) {
  const start = at - (at % PAGE_BYTES);
  bytes.fill(0, start, Math.min(bytes.length, start + PAGE_BYTES));
}

/** Returns the numbers of the events that are missing. Those that are there must be whole, and in order. */
async function rescued(flags: string[]) {
  const { status, stdout, stderr } = await aether(['export', ...flags]);
  const printed = new Set(stdout.split('\n'));
  expect(stdout).toBe(lines.flatMap((line) => (printed.has(line) ? `${line}\n` : [])).join(''));
  return { status, stderr, missing: lines.flatMap((line, i) => (printed.has(line) ? [] : i + 1)) };
}

function expectNamed({ status, stderr, missing }: Awaited<ReturnType<typeof rescued>>) {
  const ranges = [...stderr.matchAll(/number (\d+)(?: to (\d+))? cannot/g)].map(([, first, last = first]) => [
    +first,
    +last,
  ]);
  const isNamed = (seq: number) =>
    stderr.includes(events[seq - 1].id) || ranges.some(([first, last]) => seq >= first && seq <= last);
  expect({ status, unnamed: missing.filter((seq) => !isNamed(seq)) }).toEqual({ status: 1, unnamed: [] });
  expect(missing.length).toBeGreaterThan(0);
  expect(missing.length).toBeLessThan(60);
}

describe.each(DISK_BACKENDS)('%s', (backend) => {
  test('export and backup go on past ruined pages, and name what was on them', async () => {
    const { flags, ruinPageOf } = copyOf(backend);
    ruinPageOf(300);
    ruinPageOf(607);
    const exported = await rescued(flags);
    expectNamed(exported);
    const copy = ['--data', tempFolder(), '--storage', backend];
    expect(await aether(['backup', copy[1], ...flags])).toMatchObject({ status: 1, stderr: exported.stderr });
    expect(await rescued(copy)).toEqual({ status: 0, stderr: '', missing: exported.missing });
    expect((await aether(['check', ...copy])).status).toBe(0);
    expect((await aether(['check', ...flags])).status).toBe(1);
  });

  test('one flipped bit in a signature is caught', async () => {
    const { flags, change, signatureAt } = copyOf(backend);
    change((bytes) => bytes[signatureAt(bytes, 450)]++);
    expectNamed(await rescued(flags));
  });

  test('the page with the last events is ruined', async () => {
    const { flags, ruinPageOf } = copyOf(backend);
    ruinPageOf(899);
    const { status, missing } = await rescued(flags);
    expect([status, missing.at(-1)]).toEqual([1, 900]);
    expect(missing.length).toBeLessThan(60);
  });

  test('a relay whose files are damaged while it runs is exported, and serves the rest', async () => {
    const { flags, ruinPageOf } = copyOf(backend);
    // Or the indexer might be the first to meet the damage, which on LevelDB can end the process.
    const { printed } = await serve(...flags, '--tcp-port', '0', '--search', 'off');
    ruinPageOf(300);
    expectNamed(await rescued(flags));
    const client = await connect(printed.tcp);
    cleanUp(() => client.close());
    await expect(client.query({ ids: [events[300].id] })).rejects.toMatchObject({ code: 'internal' });
    expect(await client.query({ ids: [events[5].id] })).toHaveLength(1);
  });

  test('a store cut to nothing is not taken for a new one', async () => {
    const { flags, files } = copyOf(backend);
    for (const file of files()) truncateSync(file);
    expect(failToServe(...flags)).toMatchObject({ status: 1, stderr: expect.stringContaining('cannot open') });
    expect(await aether(['export', ...flags])).toMatchObject({ status: 1, stdout: '' });
  });

  test('a file cut short is reported', async () => {
    const { flags, largest, signatureAt } = copyOf(backend);
    truncateSync(largest(), signatureAt(readFileSync(largest()), 800));
    const { status, stderr, missing } = await rescued(flags);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/damaged|cannot/)]);
    // RocksDB cannot read a file without its end.
    if (backend !== 'rocksdb') expect(missing[0]).toBeGreaterThan(780);
  });
});

test.each([
  ["the file's header", () => 1],
  [
    'the root of the events',
    (db: Database) => db.prepare("SELECT rootpage FROM sqlite_schema WHERE name = 'events'").pluck().get(),
  ],
])('SQLite gives up every event without %s', async (_, pageOf) => {
  const { path, flags, change } = copyOf('sqlite');
  const db = new Database(path);
  const page = pageOf(db) as number;
  db.close();
  change((bytes) => ruin(bytes, (page - 1) * PAGE_BYTES));
  expect(await rescued(flags)).toEqual({ status: 1, stderr: expect.stringContaining('is damaged'), missing: [] });
});

test('LevelDB gives up every event without its list of files, which it is kept from writing to', async () => {
  const { files, flags } = copyOf('leveldb');
  truncateSync(files().find((file) => file.includes('MANIFEST')) as string, 60);
  expect(await rescued(flags)).toEqual({
    status: 1,
    stderr: expect.stringContaining('list of its files'),
    missing: [],
  });
  const before = files();
  const { status, stderr } = await aether(['import', ...flags], `${Buffer.from(ada.sign().json)}\n`);
  expect([status, stderr, files()]).toEqual([1, expect.stringContaining('aether backup'), before]);
});

test('LevelDB finds damage that comes while it runs without being asked, and then neither serves it nor writes', async () => {
  const { path, change, signatureAt } = copyOf('leveldb');
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  cleanUp(() => vi.useRealTimers());
  const tables = await openTables({ backend: 'leveldb', path, durability: 'os', role: 'writer' });
  cleanUp(() => tables.close());
  change((bytes) => bytes[signatureAt(bytes, 450)]++);
  const refusal = () => tables.write(async () => undefined).catch((error) => error.message);
  expect(await refusal()).toBeUndefined();
  await vi.waitFor(async () => {
    await vi.advanceTimersToNextTimerAsync();
    expect(await refusal()).toMatch(/damaged.*wrong checksum/);
  }, 30_000);
  await expect(tables.read((snapshot) => snapshot.load([451]))).rejects.toThrow('wrong checksum');
  expect(await tables.read((snapshot) => snapshot.load([6]))).toHaveLength(1);
});
