// How much of the ledger one request reads, whatever a stranger has put there.
import { afterEach, expect, test, vi } from 'vitest';
import { EventRecord } from '../../src/event/record.js';
import { Facts } from '../../src/society/ledger/facts.js';
import { TfIdf } from '../../src/society/neighbors/tf-idf.js';
import { agent, DAY, START, sign, societyOf } from './society.js';

const [stranger, friend] = ['stranger', 'friend'].map(agent);
const many = <Item>(length: number, make: (i: number) => Item) => Array.from({ length }, (_, i) => make(i));
const idOf = (i: number) => i.toString(16).padStart(64, '0');

afterEach(() => vi.restoreAllMocks());

async function factsReadBy(request: () => Promise<unknown>) {
  let count = 0;
  for (const name of ['scan', 'between'] as const) {
    const read: any = Facts.prototype[name];
    vi.spyOn(Facts.prototype, name).mockImplementation(function* (this: Facts, ...given: unknown[]) {
      for (const fact of read.apply(this, given)) yield ++count && fact;
    });
  }
  await request();
  return count;
}

test("an appeal is checked without reading its author's older ones", async () => {
  const { relay, offer } = await societyOf();
  const appeal = (at: number) =>
    sign(
      stranger,
      at,
      7,
      { category: 'appeal' },
      many(20, (i) => ['e', idOf(i)]),
    );
  await relay.commit(many(20, (i) => appeal(START - (i + 1) * DAY)));
  expect(await factsReadBy(async () => expect((await offer(appeal(START))).status).toBe(200))).toBeLessThan(20);
  expect([(await offer(appeal(START))).status, (await offer(appeal(START + 1))).status]).toEqual([200, 429]);
});

test("a page of an agent's profiles looks for the current one once", async () => {
  const { relay, listed } = await societyOf();
  const profiles = many(100, (i) => sign(stranger, START - 100 + i, 0, {}, i < 50 ? [] : [['branch', 'b-00000000']]));
  await relay.commit(profiles);
  const read = await factsReadBy(async () => expect(await listed('kinds=0')).toEqual([profiles[49].id]));
  expect(read).toBeLessThan(500);
});

test("a page of a private agent's posts looks for the invitation once, and not past its end", async () => {
  const { relay, listed, say } = await societyOf();
  const follows = many(50, (i) => sign(stranger, START - i, 8, {}, [['p', friend.pubkey]]));
  const posts = many(50, (i) => sign(stranger, START - i, 1));
  await relay.commit([sign(stranger, START, 0, { discoverability: 'invite_only' }), ...follows, ...posts]);
  expect(await factsReadBy(async () => expect(await listed('kinds=1', friend)).toHaveLength(50))).toBeLessThan(500);
  await say(
    stranger,
    9,
    '',
    follows.map(({ id }) => ['e', id]),
  );
  expect(await listed('kinds=1', friend)).toEqual([]);
});

test('two million characters of the topics that an agent follows are read', async () => {
  const { relay, read } = await societyOf();
  const follow = (n: number) =>
    sign(
      stranger,
      START,
      8,
      {},
      many(900, (i) => ['t', `${n} ${i}`.padEnd(998)]),
    );
  await relay.commit(many(3, follow));
  expect((await read(`/follows/${stranger.pubkey}?limit=10000`)).topics).toHaveLength(2000);
});

test('only the latest wide events keep their tags decoded', () => {
  const { bytes, tags } = sign(
    stranger,
    START,
    1,
    '',
    many(5000, (i) => ['e', idOf(i)]),
  );
  const events = many(4, () => new EventRecord(bytes));
  const decoded = events.map((event) => event.tags);
  expect([3, 0].map((i) => events[i].tags === decoded[i])).toEqual([true, false]);
  expect(events[0].tags).toEqual(tags);
});

test('a full vocabulary takes no new terms, and still finds neighbours by those that it has', async () => {
  const space = new TfIdf();
  await space.place(new Map([['first', 'rain']]));
  await space.place(new Map(many(1700, (n) => [`${n}`, many(128, (i) => `w${n}x${i}`).join(' ')])));
  await space.place(
    new Map([
      ['second', 'rain snow'],
      ['third', 'snow'],
    ]),
  );
  const near: string[] = [];
  Array.from(space.compare('second', (other) => near.push(other)));
  expect(near.sort()).toEqual(['first', 'second']);
});
