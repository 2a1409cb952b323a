import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { jsonLines } from '../../src/event/json/lines.js';
import { hashOf } from '../../storage/search/postings.js';
import { aether, serve } from '../server/process.js';
import { call, until } from '../support/doors.js';
import { author } from '../support/records.js';
import { tempFolder } from '../support/relay.js';

const ada = author('ada');
const events = Array.from({ length: 300 }, (_, i) =>
  ada.sign({ content: i === 7 ? 'Zanzibar quokka' : `note ${i}`, createdAt: BigInt(i) }),
);
const contents = ({ stdout }) =>
  stdout
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line).content);

async function served(data: string, ...flags: string[]) {
  const relay = await serve('--data', data, ...flags);
  const { http } = relay.printed;
  const metric = async (name: string) =>
    Number(new RegExp(`\naether_search_${name} (\\d+)`).exec(String((await call(http, '/metrics')).bytes))?.[1]);
  const find = async (search: string) => (await call(http, '/v1/query', { filters: { search } })).json.events.length;
  return { ...relay, metric, find, indexed: () => until(async () => (await metric('unindexed_events')) < 128) };
}

async function imported(...flags: string[]) {
  const data = tempFolder();
  expect((await aether(['import', '--data', data, ...flags], jsonLines(events))).status).toBe(0);
  return data;
}

test('the index outlives kill -9, is built anew from a backup, and goes and comes with --search', async () => {
  const [data, copy] = [await imported(), join(tempFolder(), 'copy')];
  const first = await served(data);
  await first.indexed();
  const bytes = await first.metric('index_bytes');
  await first.stop('SIGKILL');
  const second = await served(data);
  expect([await second.metric('index_bytes'), await second.find('quokka')]).toEqual([bytes, 1]);
  const query = await aether(['query', '--url', second.printed.http, '--search', 'ZANZÍBAR']);
  expect(contents(query)).toEqual(['Zanzibar quokka']);
  expect((await aether(['backup', copy, '--data', data])).status).toBe(0);
  await second.stop('SIGTERM');
  const off = await served(data, '--search', 'off');
  expect([await off.metric('index_bytes'), await off.find('note')]).toEqual([Number.NaN, 299]);
  await off.stop('SIGTERM');
  for (const folder of [copy, data]) {
    const again = await served(folder);
    await again.indexed();
    expect([await again.metric('index_bytes'), await again.find('quokka')]).toEqual([bytes, 1]);
  }
});

test.each(['sqlite', 'leveldb', 'rocksdb'])(
  'on %s, delete leaves no word in the files, not even as a hash',
  async (storage) => {
    const data = await imported('--storage', storage);
    const files = () =>
      Buffer.concat(
        readdirSync(data, { recursive: true })
          .map((name) => join(data, String(name)))
          .filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile())
          .map((path) => readFileSync(path)),
      );
    const relay = await served(data, '--storage', storage);
    await relay.indexed();
    const salt = Number(/"salt":(\d+),"epoch"/.exec(files().toString('latin1'))[1]);
    const traces = () => {
      const hash = Buffer.alloc(4);
      hash.writeUInt32BE(hashOf('quokka', salt));
      // After the hash come the length of its list and the event's place in the segment.
      return files().includes(Buffer.concat([hash, Buffer.of(1, 8)]));
    };
    expect(traces()).toBe(true);
    expect((await aether(['delete', '--data', data, '--search', 'zanzibar'])).stderr).toContain('deleted 1 event');
    expect([traces(), files().includes('quokka'), await relay.find('quokka'), await relay.find('note')]).toEqual([
      false,
      false,
      0,
      299,
    ]);
  },
);

test('the data commands take --search, and refuse one that would select more than was meant', async () => {
  const data = ['--data', await imported('--search', 'note')];
  expect(contents(await aether(['export', ...data, '--search', '"note 12"']))).toEqual(['note 12']);
  expect(contents(await aether(['export', ...data]))).toHaveLength(299);
  for (const [search, cause] of [
    ['', 'no word'],
    ['from:eve', 'no word'],
    ['note from:eve', 'would ignore from:eve'],
  ]) {
    expect(await aether(['delete', ...data, '--search', search])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(cause),
    });
  }
});
