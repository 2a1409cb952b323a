import { expect, test } from 'vitest';
import { parseRetention } from '../../src/relay/upkeep/retention.js';
import { sweep } from '../../src/relay/upkeep/sweeper.js';
import { parseConfig } from '../../src/server/config.js';
import { MemoryStore } from '../../storage/index.js';
import { call, until } from '../support/doors.js';
import { author, idsOf, logAll, queryAll, SECOND } from '../support/records.js';
import { startRelay } from '../support/relay.js';
import { connect, startCore } from './harness.js';

const DAY = 86_400;
const [ada, nostr, anp2] = [author('ada'), author('ada', 'nostr'), author('ada', 'anp2')];

test('expired events are swept in small steps, and nothing else is without rules', async () => {
  let now = 2_000_000;
  const { relay, store } = await startCore({ now: () => now });
  const expiring = Array.from({ length: 250 }, () => ada.sign({ tags: [['expiration', '3000']] }));
  const kept = [
    ada.sign({ createdAt: 0n }),
    nostr.sign({ tags: [['expiration', '3001']] }),
    anp2.sign({ tags: [['expiration', '1']] }),
  ];
  await connect(relay).publishAll([...expiring, ...kept]);
  const steps: number[] = [];
  const remove = store.remove.bind(store);
  store.remove = (events, removal) => remove(events, removal).finally(() => steps.push(events.length));
  now = 3_000_000;
  await sweep(relay, []);
  expect(steps).toEqual([100, 100, 50]);
  expect(idsOf(await queryAll(store, {}, { now: 0 })).sort()).toEqual(idsOf(kept).sort());
});

test.each([
  ['*=30d', ['aether 1', 'aether 7', 'nostr 0', 'nostr 1']],
  ['*=1y', []],
  ['nostr:0=forever, 1-7=4w', ['aether 1', 'aether 7', 'nostr 1']],
  ['1=1y,nostr=1h', ['nostr 0', 'young']],
  ['nostr:5=1d', []],
  ['ANP2=1d', ['anp2 1']],
])('retention %s removes %j', async (rules, removed) => {
  const { relay, store } = await startCore({ now: () => 1000 * DAY * 1000 });
  const aged = (by: typeof ada, kind: number, days: number) =>
    by.sign({ kind, createdAt: BigInt((1000 - days) * DAY) * SECOND });
  const old = [
    [ada, 1],
    [ada, 7],
    [nostr, 0],
    [nostr, 1],
    [nostr, 5],
    [anp2, 1],
  ] as const;
  const events = [...old.map(([by, kind]) => aged(by, kind, 40)), aged(nostr, 7, 2)];
  await connect(relay).publishAll(events);
  await sweep(relay, parseRetention(rules));
  const left = idsOf(await logAll(store));
  const names = events.map(({ protocol, kind }, i) => (i < old.length ? `${protocol} ${kind}` : 'young'));
  expect(names.filter((_, i) => !left.includes(events[i].id))).toEqual(removed);
});

test.each(['30d', '1=30', '=1d', '9-1=1d', '1=1d,', 'nost=1d', '*=6M', '*=6m'])(
  'the retention rule %j is refused at start',
  (retention) => {
    expect(() => parseConfig({ retention })).toThrow(/^retention (has the rule|names an unknown protocol)/);
  },
);

test("a relay on a store of the user's own applies retention to it, and ANP2's views follow", async () => {
  const store = new MemoryStore();
  await store.append([anp2.sign({ kind: 1 }), anp2.sign({ kind: 7 })]);
  const { urls } = await startRelay({ store, retention: 'anp2:1=1d' });
  await until(async () => (await call(urls.http, '/stats')).json.total_events === 1);
  expect((await call(urls.http, '/events')).json).toMatchObject([{ kind: 7 }]);
});
