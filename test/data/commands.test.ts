import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { connect, type EventRecord } from '../../src/client/index.js';
import { jsonLines } from '../../src/event/json/lines.js';
import { PROTOCOLS } from '../../src/event/rules.js';
import { Database } from '../../src/files/sqlite/database.js';
import { backstageOf } from '../../src/relay/backstage.js';
import { DISK_BACKENDS } from '../../storage/threaded/options.js';
import { aether, failToServe, MAIN } from '../server/process.js';
import { call, until } from '../support/doors.js';
import { author, forge, idsOf, logAll, SECOND } from '../support/records.js';
import { cleanUp, startRelay, tempFolder } from '../support/relay.js';

const [ada, nostr, anp2] = [author('ada'), author('ada', 'nostr'), author('ada', 'anp2')];
const text = (events: EventRecord[]) => Buffer.from(jsonLines(events)).toString();

async function relayWithClient(options: Parameters<typeof startRelay>[0]) {
  const running = await startRelay(options);
  const client = await connect(running.urls.tcp);
  cleanUp(() => client.close());
  return { ...running, client };
}

test('export and import carry deletions, revocations, history and private events through every backend', async () => {
  const [deleted, revoked] = [nostr.sign(), anp2.sign()];
  const kept = [
    ada.sign({ createdAt: 1_797_546_661_123_456_789n / 2n }),
    nostr.sign({ kind: 4 }),
    nostr.sign({ tags: [['-']] }),
    nostr.sign({ kind: 5, tags: [['e', deleted.id]] }),
    ...[1n, 2n].map((seconds) => anp2.sign({ kind: 0, createdAt: seconds * SECOND })),
    revoked,
    anp2.sign({ kind: 9, tags: [['e', revoked.id]] }),
  ];
  let [dump, data] = [text([deleted, ...kept]), ''];
  for (const storage of DISK_BACKENDS) {
    data = tempFolder();
    expect((await aether(['import', '--data', data, '--storage', storage], dump)).status).toBe(0);
    dump = (await aether(['export', '--data', data, '--storage', storage])).stdout;
    expect(dump).toBe(text(kept));
  }
  const { client, urls } = await relayWithClient({ data, storage: 'leveldb' });
  await expect(client.publish(deleted)).rejects.toThrow('deleted');
  expect((await call(urls.http, `/events/${revoked.id}`)).status).toBe(410);
  expect((await call(urls.http, `/history/${anp2.pubkey}`)).json).toHaveLength(2);
});

test('import names each bad line and its cause, keeps the rest, and says so in its exit code', async () => {
  const [data, file, good] = [tempFolder(), join(tempFolder(), 'in.jsonl'), [ada.sign(), nostr.sign()]];
  const passed = [ada.sign({ kind: 20_000 }), ada.sign({ tags: [['expiration', '5']] })];
  const bad = [forge(ada.sign()), anp2.sign({ kind: 6, content: '{"score":7}' })];
  writeFileSync(file, `${text([good[0], ...bad])}\x1b[2Jnoise\n${text([...passed, good[1], good[0]])}`);
  const { status, stderr } = await aether(['import', file, '--data', data]);
  expect([status, ...stderr.trim().split('\n')]).toEqual([
    1,
    'line 2: invalid signature',
    'line 3: score must be a number from -1 to 1',
    expect.stringMatching(/^line 4: not valid JSON: \P{Cc}*$/u),
    'line 5: skipped, because it is ephemeral',
    'line 6: skipped, because it has expired',
    '8 events: 2 stored, 1 duplicate, 2 skipped, 3 bad',
  ]);
  expect((await aether(['export', '--data', data])).stdout).toBe(text(good));
});

test('import and export take filters, and a wrong one is refused', async () => {
  const data = ['--data', tempFolder()];
  const day = (n: number) => BigInt(Date.UTC(2020, 0, n, 23) / 1000) * SECOND;
  const events = [1, 2, 3].map((n) => nostr.sign({ createdAt: day(n), tags: [['t', `day${n}`]] }));
  await aether(['import', ...data, '--kind', '1,2'], text([...events, nostr.sign({ kind: 7 })]));
  const exported = async (...flags: string[]) => (await aether(['export', ...data, ...flags])).stdout;
  expect(await exported('--since', '2020-01-02', '--until', '2020-01-02')).toBe(text([events[1]]));
  expect(await exported('--filter', `[{"#t":["day1"]},{"since":${day(3) / SECOND}}]`)).toBe(
    text([events[0], events[2]]),
  );
  expect(await exported('--protocol', 'nostr')).toBe(text(events));
  for (const [flags, message] of [
    [['export', ...data, '--since', '1577836800000'], 'since must be like'],
    [['export', ...data, '--until', '2020-02-31'], 'until must be like'],
    [['delete', ...data, '--filter', '{"author":["ab"]}'], 'unknown field "author"'],
    [['delete', ...data, '--since', '20260131'], 'since must be like'],
    [['delete', ...data, '--filter', '{"kinds":[9]}', '--filter', '{"kinds":[1]}'], 'only once'],
    [['delete', ...data], 'say which events to delete'],
    [['export', '--data', join(tempFolder(), 'typo')], 'there is no store in'],
    [['import', 'absent.jsonl', ...data], 'cannot read absent.jsonl'],
  ] as const) {
    expect(await aether([...flags])).toEqual({ status: 1, stdout: '', stderr: expect.stringContaining(message) });
  }
});

test.each(DISK_BACKENDS)(
  'a backup of a busy %s relay has all that was acknowledged, its keys and its cursors',
  async (storage) => {
    // Longer than a socket's address may be.
    const data = join(tempFolder(), 'x'.repeat(120));
    const { client, noiseKey, relay } = await relayWithClient({ data, storage });
    let time = 0n;
    const state = (slot: number) => ada.sign({ kind: 30_000, createdAt: time++, tags: [['d', String(slot)]] });
    const notes = Array.from({ length: 1500 }, () => ada.sign({ content: randomBytes(500) }));
    await Promise.all(
      [...notes, ...Array.from({ length: 50 }, (_, slot) => state(slot))].map((event) => client.publish(event)),
    );
    const cursor = relay.cursors.format(1499);
    await backstageOf(relay).store.writeState('name', 'value');

    const copy = join(tempFolder(), 'new', 'copy');
    let busy = true;
    const backup = aether(['backup', copy, '--data', data]).finally(() => {
      busy = false;
    });
    while (busy) await client.publish(state(Number(time % 50n)));
    expect((await backup).status).toBe(0);
    expect((await aether(['backup', copy, '--data', data])).stderr).toContain('never overwrites');
    expect(statSync(join(copy, 'noise.key')).mode & 0o777).toBe(0o600);

    const restored = await relayWithClient({ data: copy, storage });
    expect([restored.noiseKey, await backstageOf(restored.relay).store.readState('name')]).toEqual([noiseKey, 'value']);
    expect(idsOf(await logAll(backstageOf(restored.relay).store, { kinds: [1] }))).toEqual(idsOf(notes));
    expect(await restored.client.query({ kinds: [30_000] })).toHaveLength(50);
    const resumed = await restored.client.subscribe({}, { after: cursor });
    expect((await resumed[Symbol.asyncIterator]().next()).value.id).toBe(notes[1499].id);
    // The two stores now give the same numbers to different events.
    await Promise.all([client.publish(ada.sign()), ...notes.map(() => restored.client.publish(ada.sign()))]);
    await expect(restored.client.subscribe({}, { after: relay.cursors.format(relay.head) })).rejects.toThrow(
      'not from this',
    );
    expect((await aether(['check', '--data', copy])).status).toBe(0);
  },
);

test.each(DISK_BACKENDS)(
  "delete takes an author's events out of a running %s relay, its views and its files",
  async (storage) => {
    const { client, data, urls } = await relayWithClient({ storage, bridge: true });
    const secret = randomBytes(24).toString('hex');
    const eve = author('eve', 'anp2');
    const [kept, doomed] = [
      anp2.sign({ kind: 7 }),
      [eve.sign({ content: secret }), eve.sign({ kind: 7, content: secret.repeat(999) })],
    ];
    for (const event of [...doomed, kept]) await client.publish(event);
    const everything = () => client.query({ protocols: PROTOCOLS });
    await until(async () => (await everything()).length === 5);
    const filesWithSecret = () =>
      readdirSync(data, { recursive: true, encoding: 'utf8' }).filter(
        (name) =>
          name.startsWith('events') &&
          !name.endsWith('-shm') &&
          statSync(join(data, name)).isFile() &&
          readFileSync(join(data, name)).includes(secret),
      );

    const flags = ['delete', '--data', data, '--author', eve.pubkey];
    const dry = await aether([...flags, '--dry-run']);
    expect([dry.stderr, dry.stdout.trim().split('\n').length, (await everything()).length]).toEqual([
      'would delete 4 events\n',
      4,
      5,
    ]);
    expect(await aether(flags)).toEqual({ status: 0, stdout: '', stderr: 'deleted 4 events\n' });
    expect(idsOf(await everything())).toEqual([kept.id]);
    expect((await call(urls.http, '/stats')).json).toMatchObject({ total_events: 1, unique_agents: 1 });
    await expect(client.publish(doomed[0])).rejects.toThrow('this event has been deleted');
    expect(filesWithSecret()).toEqual([]);
  },
);

test('import reaches the subscribers of a running relay, and a relay in memory can be backed up', async () => {
  const { client, data } = await relayWithClient({});
  const [event, copy] = [ada.sign(), tempFolder()];
  const arrivals = (await client.subscribe({}))[Symbol.asyncIterator]();
  expect((await aether(['import', '--data', data], text([ada.sign({ kind: 20_000 }), event]))).status).toBe(0);
  expect((await arrivals.next()).value.id).toBe(event.id);
  expect((await aether(['check', '--data', data])).stdout).toBe('1 event, all sound\nthe index agrees with them\n');
  await aether(['backup', copy, '--data', data, '--to-storage', 'rocksdb']);
  expect((await aether(['export', '--data', copy, '--storage', 'rocksdb'])).stdout).toBe(text([event]));
});

test('an imported bridge knows its mirrors, and makes none again', async () => {
  const first = await relayWithClient({ bridge: true });
  const mirrored = (relay: typeof first, count: number) =>
    until(async () => (await logAll(backstageOf(relay.relay).store)).length >= count);
  await first.client.publish(nostr.sign({ kind: 0, createdAt: SECOND }));
  await mirrored(first, 3);
  await first.client.publish(nostr.sign({ kind: 0, createdAt: 2n * SECOND }));
  await mirrored(first, 5);
  const data = join(tempFolder(), 'moved');
  mkdirSync(data);
  writeFileSync(join(data, 'bridge.key'), readFileSync(join(first.data, 'bridge.key')));
  await aether(['import', '--data', data], (await aether(['export', '--data', first.data])).stdout);
  const second = await relayWithClient({ data, storage: 'sqlite', bridge: true });
  const marker = author('marker').sign();
  await second.client.publish(marker);
  await until(async () => (await logAll(backstageOf(second.relay).store, { '#proxy': [marker.id] })).length === 2);
  expect(await logAll(backstageOf(second.relay).store)).toHaveLength(5 + 3);
});

test('check names damaged events, rebuilds the index on request, and delete can remove what is damaged', async () => {
  const data = ['--data', tempFolder()];
  const events = [nostr.sign(), nostr.sign(), nostr.sign(), nostr.sign()];
  await aether(['import', ...data], text(events));
  expect((await aether(['check', ...data])).status).toBe(0);
  const db = new Database(join(data[1], 'events.sqlite'));
  const overwrite = db.prepare('UPDATE events SET record = ? WHERE seq = ?');
  overwrite.run(forge(events[0]).bytes, 1);
  overwrite.run(Buffer.from(events[1].bytes).fill('?', 155, 156), 2);
  db.close();
  expect(await aether(['check', ...data])).toEqual({
    status: 1,
    stdout: '4 events, 2 damaged\nthe index has 0 entries missing and 5 stray: run with --rebuild\n',
    stderr: `event ${events[0].id}, number 1: invalid signature\nevent ${events[1].id}, number 2: the id is not the hash of the event\n`,
  });
  const leftOut = [0, 1].map((i) => `event ${events[i].id} is damaged, and was left out\n`).join('');
  for (const command of [['export'], ['backup', tempFolder()]]) {
    expect(await aether([...command, ...data])).toMatchObject({ status: 1, stderr: leftOut });
  }
  await aether(['delete', ...data, '--id', `${events[0].id},${events[1].id}`]);
  expect((await aether(['check', ...data, '--rebuild'])).status).toBe(0);
  expect((await aether(['check', ...data])).stdout).toBe('2 events, all sound\nthe index agrees with them\n');
});

test('a command that runs out of room says so, and leaves nothing that passes for whole', async () => {
  const [data, folder] = [tempFolder(), tempFolder()];
  const dump = text(
    Array.from({ length: 900 }, () => ada.sign({ content: 'x'.repeat(1000) + randomBytes(8).toString('hex') })),
  );
  writeFileSync(join(folder, 'in'), dump);
  await aether(['import', '--data', data], dump);
  const withRoom = (kib: number, words: string) =>
    spawnSync('bash', ['-c', `ulimit -f ${kib}; "$0" "$1" ${words}`, process.execPath, MAIN], {
      cwd: folder,
      encoding: 'utf8',
    });
  expect(withRoom(Math.floor(dump.length / 1024), `export --data ${data} > out`).status).toBe(1);
  expect(withRoom(900, `backup copy --data ${data}`).status).toBe(1);
  expect(readdirSync(join(folder, 'copy'))).toEqual([]);
  const [, stored, line] =
    /(\d+) stored.*stopped at line (\d+)/s.exec(withRoom(900, 'import in --data new').stderr) ?? [];
  expect(Number(line)).toBe(Number(stored) + 1);
  mkdirSync(join(folder, 'copy', 'unfinished'));
  expect(failToServe('--data', join(folder, 'copy')).stderr).toContain('a backup that was cut short');
});

test('a delete that could not rewrite the files says so, and the next one does', async () => {
  const { client, data } = await relayWithClient({ storage: 'sqlite' });
  const event = ada.sign({ content: 'must go' });
  await client.publish(event);
  const reader = new Database(join(data, 'events.sqlite')).exec('BEGIN; SELECT * FROM events');
  const remove = () => aether(['delete', '--data', data, '--id', event.id]);
  expect(await remove()).toMatchObject({ status: 1, stderr: expect.stringContaining('run this again') });
  reader.close();
  expect((await remove()).status).toBe(0);
  expect(readFileSync(join(data, 'events.sqlite-wal')).includes('must go')).toBe(false);
});

test('a command that names another store than the running relay has is refused', async () => {
  const { data } = await startRelay({ storage: 'leveldb' });
  const check = (...flags: string[]) => aether(['check', '--data', data, ...flags]);
  expect([await check(), await check('--storage', 'leveldb'), await check('--storage', 'rocksdb')]).toMatchObject([
    { status: 0 },
    { status: 0 },
    { status: 1, stderr: expect.stringContaining('has another store (leveldb)') },
  ]);
});
