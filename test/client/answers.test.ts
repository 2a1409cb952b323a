// An answer is whole and current, or says that it is not.
import { expect, test } from 'vitest';
import { connect, Key, StateView } from '../../src/client/index.js';
import { MemoryStore } from '../../storage/index.js';
import { until } from '../support/doors.js';
import { collected, pathTo, poolOf } from '../support/pool.js';
import { cleanUp, startRelay } from '../support/relay.js';
import { warnings } from '../support/warnings.js';

const key = Key.generate();
const texts = (events) => events.map(({ text }) => text);

async function changesOf(...watched: Parameters<typeof StateView.watch>) {
  const view = await StateView.watch(...watched);
  const changes: string[] = [];
  view.onChange(({ text }, removal) => changes.push(removal ? `${text} ${removal}` : text));
  return { view, changes };
}

test('a query says when the default limit cut it, and honours any limit that it is given', async () => {
  const store = new MemoryStore();
  await store.append(Array.from({ length: 5003 }, (_, i) => key.sign({ kind: i < 500 ? 1 : 2 })));
  const { urls } = await startRelay({ store });
  const relay = await connect(urls.tcp);
  cleanUp(() => relay.close());
  for (const source of [poolOf([urls.tcp]), relay]) {
    const said = warnings();
    const outcome = (filters) => source.query(filters).then((events) => [events.length, events.truncated]);
    expect([await outcome({ kinds: [1] }), await outcome({ limit: 2 }), said]).toEqual([[500, false], [2, false], []]);
    expect(await outcome(source === relay ? { limit: 5002 } : { limit: Infinity })).toEqual([
      source === relay ? 5002 : 5003,
      false,
    ]);
    expect(await outcome([{ kinds: [1], limit: 1 }, { kinds: [2] }])).toEqual([501, true]);
    const subscription = await source.subscribe({ since: '1h' });
    collected(subscription);
    await until(() => said.length === 2);
    subscription.close();
    expect(said).toEqual([expect.stringContaining('newest 500'), expect.stringContaining('everything: true')]);
  }
});

test('cursors resume under any URL of their relay, and are kept while it is down', async () => {
  const relays = [await startRelay(), await startRelay()];
  const publish = (content: string) =>
    Promise.all(relays.map(({ urls }, i) => poolOf([urls.tcp], { key }).publish({ kind: 1, content: content + i })));
  const read = async (urls: string[], after: any) => {
    const subscription = await poolOf(urls).subscribe({ kinds: [1] }, { after });
    const events = collected(subscription);
    await subscription.caughtUp;
    subscription.close();
    return { texts: texts(events).sort(), cursors: subscription.cursors };
  };
  const said = warnings();
  await publish('old');
  const first = await read([relays[0].urls.tcp, relays[1].urls.tcp], {});
  await publish('new');
  const down = Object.assign(await pathTo(relays[0]), { down: true });
  const second = await read([relays[1].urls.ws, down.url], first.cursors);
  const third = await read([relays[1].urls.ws, relays[0].urls.http], new Map(Object.entries(second.cursors)));
  expect([first.texts, second.texts, third.texts, said]).toEqual([['old0', 'old1'], ['new1'], ['new0'], []]);
  expect(Object.keys(third.cursors)).toEqual([relays[1].urls.ws, relays[0].urls.http]);

  const foreign = first.cursors[relays[1].urls.tcp];
  expect((await read([relays[0].urls.tcp], foreign)).texts).toEqual(['new0', 'old0']);
  expect(said).toEqual([expect.stringContaining('read from the start')]);
  for (const after of ['bogus', { [relays[0].urls.tcp]: 'bogus' }])
    await expect(read([relays[0].urls.tcp], after)).rejects.toThrow('"bogus"');
});

test('a view lets go of a version whose successor does not match, and takes the address back later', async () => {
  const { urls, relay } = await startRelay();
  const pool = poolOf([urls.tcp], { key });
  const state = (d: number, content: string) =>
    pool.publish({
      kind: 30_001,
      content,
      tags: [
        ['d', `${d}`],
        ['is', content],
      ],
    });
  await state(0, 'idle');
  const { view, changes } = await changesOf(poolOf([urls.tcp]), { tags: { is: ['idle'] } });
  for (let d = 1; d < 20; d++) await state(d, 'idle');
  await until(() => view.events.length === 20);
  for (let d = 0; d < 21; d++) await state(d, 'busy');
  await until(() => view.events.length === 0);
  expect(view.get(key.pubkey, 30_001, '0')).toBeUndefined();
  await state(7, 'idle');
  await until(() => changes.length === 40);
  expect(changes).toEqual([...Array(19).fill('idle'), ...Array(20).fill('busy unmatched'), 'idle']);
  expect(view.get(key.pubkey.toUpperCase(), 30_001, '7')?.text).toBe('idle');
  expect(relay.gauges().subscriptions).toBeLessThanOrEqual(6);
  view.close();
  await until(() => relay.gauges().subscriptions === 0);
});

test('a view does not begin with a version that only a lagging relay still has', async () => {
  const urls = [(await startRelay()).urls.tcp, (await startRelay()).urls.tcp];
  await poolOf([urls[0]], { key }).publish({ kind: 10_001, tags: [['is', 'idle']] });
  await poolOf([urls[1]], { key }).publish({ kind: 10_001 });
  expect((await StateView.watch(poolOf(urls), { kinds: [10_001], tags: { is: ['idle'] } })).events).toEqual([]);
});

test('a view tells of an expiry, but not of one that a newer version has overtaken', async () => {
  const view = new StateView();
  const changes: unknown[] = [];
  view.onChange(({ text }, removal) => changes.push([text, removal]));
  const lasting = (ms: number) => [['expiration', String(BigInt(Date.now() + ms) * 1_000_000n)]];
  view.apply(key.sign({ kind: 10_001, content: 'overtaken', tags: lasting(50) }));
  view.apply(key.sign({ kind: 10_001, content: 'for a year', tags: lasting(365 * 86_400_000) }));
  view.apply(key.sign({ kind: 10_002, content: 'brief', tags: lasting(100) }));
  await until(() => changes.some(([text, removal]) => text === 'brief' && removal));
  expect(changes.slice(1)).toContainEqual(['for a year', undefined]);
  expect(changes.slice(1).filter(([, removal]) => removal)).toEqual([['brief', 'expired']]);
  view.close();
});

test('a view lets go of a Nostr event that its author deletes', async () => {
  const [{ urls }, author] = [await startRelay(), Key.generate('nostr')];
  const pool = poolOf([urls.tcp], { key: author });
  const { event } = await pool.publish({ kind: 0, content: 'profile' });
  await pool.publish({ kind: 30_023, content: 'article', tags: [['d', 'a']] });
  const { view, changes } = await changesOf(pool, { protocols: ['nostr'], kinds: [0, 30_023] });
  await pool.publish(Key.generate('nostr').sign({ kind: 5, tags: [['e', event.id]] }));
  await pool.publish({ kind: 5, tags: [['a', `30023:${author.pubkey}:a`]] });
  await until(() => changes.length === 1);
  await pool.publish({ kind: 5, tags: [['e', event.id]] });
  await until(() => changes.length === 2);
  expect([changes, view.events]).toEqual([['article deleted', 'profile deleted'], []]);
});
