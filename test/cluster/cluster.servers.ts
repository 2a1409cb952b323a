// `npm run test:cluster`.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { type Server, startNats, startPostgres } from '../../bench/servers.js';
import { connect, consume, Key } from '../../src/client/index.js';
import { jsonLines } from '../../src/event/json/lines.js';
import { storeContract } from '../../storage/contract/index.js';
import { openDiskStore } from '../../storage/index.js';
import { connectionOf } from '../../storage/postgres/connections.js';
import { ruledBy } from '../membrane/support.js';
import { searchesWhatItStores } from '../search/stores.js';
import { aether, failToServe, serve } from '../server/process.js';
import { call, sse, until } from '../support/doors.js';
import { expectWhole, FIXTURES } from '../support/fixtures.js';
import { poolOf } from '../support/pool.js';
import { cleanUp, tempFolder } from '../support/relay.js';
import { life, notes } from '../support/restoring.js';
import { expectUpgradeToSurviveKill, MORE_EVENTS } from '../support/upgrade.js';
import { sharesWorkAcrossNodes } from '../work/across-nodes.js';
import { expectGroup, JOBS, publishJobs, team } from '../work/support.js';
import { actsAsOneRelay } from './one-relay.js';

const key = Key.generate();
let [postgres, nats]: Server[] = [];
let databases = 0;

beforeAll(async () => {
  [postgres, nats] = [await startPostgres(), await startNats()];
});
afterAll(() => Promise.all([postgres?.close(), nats?.close()]));

async function run(url: string, sql: string) {
  const client = new pg.Client(url);
  await client.connect();
  await client.query(sql).finally(() => client.end());
}

async function newDatabase() {
  await run(postgres.url, `CREATE DATABASE test${++databases}`);
  return postgres.url.replace(/postgres$/, `test${databases}`);
}

describe('the store contract', () => storeContract(test, async () => openDiskStore('postgres', await newDatabase())));
describe('search', () => searchesWhatItStores(async () => openDiskStore('postgres', await newDatabase())));
describe('with a bus', () => actsAsOneRelay(async () => ({ storage: await newDatabase(), bus: [nats.url] })));
describe('groups, with a bus', () =>
  sharesWorkAcrossNodes(async () => ({ storage: await newDatabase(), bus: [nats.url] })));

test("a killed node's jobs go to the workers at another, and none is lost", async () => {
  const flags = ['--storage', await newDatabase(), '--bus', nats.url, '--tcp-port', '0'];
  const nodes = [await serve(...flags, '--data', tempFolder()), await serve(...flags, '--data', tempFolder())];
  const [doomed, survivor] = nodes.map(({ printed }) => ({ urls: { tcp: printed.tcp } }));
  const [done, stuck] = [new Set<string>(), [] as string[]];
  const work = ({ urls }, handler) =>
    consume(poolOf([urls.tcp], { key: team }), 'jobs', JOBS, handler, { concurrency: 32 });
  await work(doomed, ({ text }) => (done.size < 300 ? done.add(text) : new Promise(() => stuck.push(text))));
  await publishJobs(survivor, 1000);
  await until(() => stuck.length === 32);
  await work(survivor, ({ text }) => done.add(text));
  await nodes[0].stop('SIGKILL');
  await expectGroup(survivor, { members: 1, backlog: 0, held: 0, waiting: 0, dead: 0 });
  expect(done.size).toBe(1000);
});

test.each(readdirSync(FIXTURES))('a database of %s opens whole', async (format) => {
  const url = await newDatabase();
  await run(url, readFileSync(join(FIXTURES, format, 'postgres.sql'), 'utf8'));
  await expectWhole('postgres', url);
});

test('an upgrade shows its progress, and goes on after it is killed half way', async () => {
  const url = await newDatabase();
  await run(url, readFileSync(join(FIXTURES, 'format-1', 'postgres.sql'), 'utf8'));
  const rows = MORE_EVENTS.map(({ seq, bytes }) => `(${seq}, '\\x${Buffer.from(bytes).toString('hex')}')`);
  await run(url, `INSERT INTO aether_events VALUES ${rows}; UPDATE aether_meta SET head = ${MORE_EVENTS.at(-1)?.seq}`);
  await expectUpgradeToSurviveKill('postgres', url);
});

test('ephemeral events cross the bus once, also those larger than NATS allows, and wait for an SSE stream at any node', async () => {
  const settings = { storage: await newDatabase(), bus: [nats.url] };
  const [a, b] = [await ruledBy(undefined, settings), await ruledBy(undefined, settings)];
  await call(a.urls.http, '/v1/subscriptions', { subscription_id: 's', filters: { kinds: [20_000] } });
  await b.client.query({});
  const live = (await b.client.subscribe({}))[Symbol.asyncIterator]();
  const events = [
    key.sign({ kind: 20_000 }),
    key.sign({ kind: 20_001, content: 'x'.repeat(2 ** 20 - 2) }),
    key.sign({ kind: 20_001 }),
  ];
  for (const event of events) {
    await a.client.publish(event);
    expect([(await live.next()).value.id, await b.client.publish(event)]).toEqual([event.id, 'duplicate']);
  }
  expect((await (await sse(`${b.urls.http}/v1/stream?subscription_id=s`)).take(1))[0].data.event.event_id).toBe(
    events[0].id,
  );
});

test('data moves in and out by the usual commands, a newer format is refused, and no password is printed', async () => {
  const [storage, copy] = [(await newDatabase()).replace('aether@', 'aether:hunter2@'), tempFolder()];
  const flags = ['--storage', storage, '--data', tempFolder()];
  const lines = [1, 2, 3].map(
    (kind) =>
      `${Buffer.from(
        key.sign({
          kind,
          content: '\0',
          tags: [
            ['t', 'x'],
            ['t', 'x'],
          ],
        }).json,
      )}\n`,
  );
  await aether(['import', ...flags], lines.join(''));
  await aether(['delete', '--kind', '2', ...flags]);
  await aether(['backup', copy, ...flags]);
  expect((await aether(['check', ...flags])).stdout).toBe('2 events, all sound\nthe index agrees with them\n');
  expect((await aether(['export', '--data', copy])).stdout).toBe(lines[0] + lines[2]);
  const relay = await serve(...flags);
  await relay.stop('SIGTERM');
  await run(storage, 'UPDATE aether_meta SET format = 99');
  const { stderr } = failToServe(...flags);
  expect([stderr, JSON.stringify([relay.printed, relay.stderr(), stderr]).includes('hunter2')]).toEqual([
    expect.stringContaining('its format is 99'),
    false,
  ]);
});

test('a dump that is restored twice takes the cursors of its own past and no others, and so does its backup', async () => {
  const storage = await newDatabase();
  const [early, original] = [await life({ storage }, 2), await life({ storage }, 3)];
  const dump = execFileSync('pg_dump', [storage]);
  const restore = async (count: number) => {
    const url = await newDatabase();
    execFileSync('psql', ['-Xq', '-v', 'ON_ERROR_STOP=1', url], { input: dump });
    return { ...(await life({ storage: url }, count)), url };
  };
  const lost = await original.publish(notes(2));
  const [first, second] = [await restore(4), await restore(8)];
  const data = tempFolder();
  await aether(['backup', data, '--storage', second.url, '--data', tempFolder()]);
  for (const { resume } of [second, await life({ storage: 'sqlite', data }, 0)]) {
    expect(await resume(early.cursor)).toEqual([...original.ids, ...second.ids]);
    for (const cursor of [lost, first.cursor]) expect(await resume(cursor)).toBe('invalid_message');
  }
});

test("a URL's options add to the relay's own, and no timeout cuts off the VACUUM after a delete", async () => {
  const url = `${await newDatabase()}?query_timeout=1500&options=${encodeURIComponent('-c statement_timeout=1500')}`;
  const client = new pg.Client(connectionOf(url));
  await client.connect();
  cleanUp(() => client.end());
  const settings = "SELECT current_setting('statement_timeout') AS theirs, current_setting('jit') AS ours";
  expect((await client.query(settings)).rows).toEqual([{ theirs: '1500ms', ours: 'off' }]);

  const store = await openDiskStore('postgres', url);
  cleanUp(() => store.close());
  await client.query('BEGIN; LOCK aether_events IN SHARE UPDATE EXCLUSIVE MODE');
  await Promise.all([store.scrub(0, 0), sleep(2500).then(() => client.query('COMMIT'))]);
});

test('a damaged page is passed over and named', async () => {
  const [storage, events] = [await newDatabase(), notes(20)];
  const flags = ['--storage', storage, '--data', tempFolder()];
  await aether(['import', ...flags], jsonLines(events));
  // A view stands in for the page, since the server keeps its files to itself.
  await run(
    storage,
    `ALTER TABLE aether_events RENAME TO whole;
    CREATE FUNCTION fail() RETURNS bytea LANGUAGE plpgsql AS $$ BEGIN RAISE 'invalid page' USING ERRCODE = 'XX001'; END $$;
    CREATE VIEW aether_events AS SELECT seq, CASE WHEN seq IN (8, 9) THEN fail() ELSE record END AS record FROM whole`,
  );
  const { status, stdout, stderr } = await aether(['export', ...flags]);
  expect([status, stderr, stdout.trim().split('\n').length]).toEqual([
    1,
    'events number 8 to 9 cannot be read: invalid page\n',
    18,
  ]);
});

test('under load, a relay is killed, NATS restarts and PostgreSQL crashes: nothing is lost, and subscribers get each event once', async () => {
  const flags = ['--storage', await newDatabase(), '--bus', nats.url, '--rate-limit', '0', '--log-level', 'silent'];
  const relays = await Promise.all([1, 2, 3].map(() => serve(...flags, '--data', tempFolder())));
  const urls = relays.map(({ printed }) => printed.ws);
  const acknowledged: string[] = [];
  let [sending, total] = [true, Infinity];
  const writers = urls.flatMap((url) => {
    const pool = poolOf([url], { key, timeoutMs: 100_000, backoff: { maxMs: 500 } });
    return Array.from({ length: 8 }, async () => {
      while (sending) acknowledged.push((await pool.publish({ kind: 1, content: '\0' })).event.id);
    });
  });
  // Each goes to the next node with its cursor, after a while or when it loses its own.
  const received = urls.map((): string[] => []);
  const readers = received.map(async (ids, first) => {
    for (let [turn, cursor] = [first, '0']; ids.length < total; turn++) {
      const client = await connect(urls[turn % 3]).catch(() => undefined);
      const leaving = setTimeout(() => client?.close(), 700);
      try {
        const subscription = await client?.subscribe({ kinds: [1] }, { after: cursor });
        for await (const { id } of subscription ?? []) {
          ids.push(id);
          cursor = subscription?.cursor ?? cursor;
        }
      } catch {
        await new Promise((resolve) => setTimeout(resolve, 50));
      }
      clearTimeout(leaving);
      client?.close();
    }
  });
  const staying = (await poolOf([urls[2]]).subscribe({ kinds: [1] }, { after: '0' }))[Symbol.asyncIterator]();
  const goOn = () => {
    const goal = acknowledged.length + 1500;
    return until(() => acknowledged.length >= goal);
  };

  await goOn();
  await relays[0].stop('SIGKILL');
  await goOn();
  await serve(...flags, '--data', tempFolder(), '--port', new URL(urls[0]).port);
  await nats.stop('SIGKILL');
  await goOn();
  await nats.start();
  await goOn();
  await postgres.stop('SIGQUIT');
  await postgres.start();
  await goOn();
  sending = false;
  await Promise.all(writers);
  total = acknowledged.length;
  await Promise.all(readers);

  const stayed: string[] = [];
  while (stayed.length < total) stayed.push((await staying.next()).value.id);
  expect(stayed.toSorted()).toEqual(acknowledged.toSorted());
  for (const ids of received) expect(ids).toEqual(stayed);
  const [near, far] = [poolOf([urls[0]]), poolOf([urls[1]])];
  const live = (await far.subscribe({ kinds: [20_000] }))[Symbol.asyncIterator]();
  const passing = key.sign({ kind: 20_000 });
  await near.publish(passing);
  expect((await live.next()).value.id).toBe(passing.id);
}, 180_000);
