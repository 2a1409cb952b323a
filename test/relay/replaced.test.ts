// An address that is replaced while an answer is read must be in it once.
import { expect, test } from 'vitest';
import type { EventRecord } from '../../src/event/record.js';
import { ItemSet } from '../../src/wire/negentropy.js';
import { call, plain } from '../support/doors.js';
import { author, filterOf, SECOND } from '../support/records.js';
import { startRelay, tempFolder } from '../support/relay.js';
import { seeded, times, unsigned } from '../support/unsigned.js';
import { connect, GatedStore, startCore } from './harness.js';

const ADDRESSES = 2500;
const namesOf = (events: EventRecord[]) => events.map(({ tags }) => Number(tags[0][1])).sort((a, b) => a - b);
const everyName = times(ADDRESSES, (i) => i);

/** Before each of the first reads, it replaces some addresses: read and unread, by a little and by a lot, often twice. */
async function restless() {
  const [store, below, dates] = [new GatedStore(), seeded(2), times(ADDRESSES, (i) => 10 * i)];
  // The tags fill the journal, so that notes of replacements are flushed meanwhile. An expiry makes a count read records.
  const padding = [...times(30, (i) => ['t', String(i)]), ['expiration', '99999999999']];
  const version = (i: number) => unsigned({ kind: 30_001, at: dates[i], tags: [['d', String(i)], ...padding] });
  await store.append(everyName.map(version));
  let rounds = 0;
  for (const method of ['query', 'count'] as const) {
    const read = store[method].bind(store) as (request: unknown) => never;
    store[method] = async (request: unknown) => {
      const replacements = times(rounds++ < 6 ? 700 : 0, () => {
        const i = below(ADDRESSES);
        dates[i] += 1 + below(below(2) ? 30 : 30_000);
        return version(i);
      });
      await store.append(replacements);
      return read(request);
    };
  }
  return connect((await startCore({ store })).relay);
}

const all = (json = {}) => ({ ...filterOf({ kinds: [30_001], ...json }), limit: Infinity });

test.each([
  ['one filter', [all()]],
  ['two filters that overlap', [all(), all({ '#t': ['1'] })]],
])('in a long answer to %s', async (_, filters) => {
  const events: EventRecord[] = [];
  for await (const page of (await restless()).peer.query(filters)) events.push(...page);
  expect(namesOf(events)).toEqual(everyName);
});

test('in a count', async () => {
  expect(await (await restless()).peer.count([all(), all({ '#t': ['1'] })])).toBe(ADDRESSES);
});

test("in a subscription's stored events", async () => {
  const { events, caughtUp } = (await restless()).subscribe([{ kinds: [30_001], limit: 5000 }]);
  await caughtUp;
  expect(namesOf(events)).toEqual(everyName);
});

test('in the set that a sync compares, which stays in order', async () => {
  const events: EventRecord[] = [];
  for await (const page of (await restless()).peer.query([all()])) events.push(...page);
  const pages = (async function* () {
    yield events;
  })();
  const oldestFirst = events.toSorted((a, b) => Number(a.createdAt - b.createdAt) || (a.id < b.id ? -1 : 1));
  expect((await ItemSet.of(pages, () => {})).ids(0, ADDRESSES).toString('hex')).toBe(
    oldestFirst.map(({ id }) => id).join(''),
  );
});

test('on pages over HTTP, also across a restart, and with more replaced than a page holds', async () => {
  const [ada, data] = [author('ada'), tempFolder()];
  const publish = async (url: string, names: number[], from: number) => {
    for (const i of names) {
      const event = ada.sign({ kind: 30_001, createdAt: BigInt(from + i) * SECOND, tags: [['d', String(i)]] });
      await call(url, '/v1/events', plain(event));
    }
  };
  const names: number[] = [];
  const read = async (url: string, page?: string) => {
    const { json: body } = await call(url, '/v1/query', { filters: { kinds: [30_001], limit: 5 }, page });
    expect(body.events.length).toBeLessThanOrEqual(5);
    for (const { tags } of body.events) names.push(Number(tags[0][1]));
    return body.next as string | undefined;
  };
  const first = await startRelay({ data, storage: 'sqlite' });
  await publish(first.urls.http, everyName.slice(0, 20), 100);
  let next = await read(first.urls.http);
  await publish(first.urls.http, [19, 18, ...everyName.slice(0, 12)], 200);
  await first.close();
  const { urls } = await startRelay({ data, storage: 'sqlite' });
  while (next) next = await read(urls.http, next);
  expect(names.sort((a, b) => a - b)).toEqual(everyName.slice(0, 20));
});
