import { expect, test } from 'vitest';
import type { EventRecord, Key } from '../../src/client/index.js';
import { PROTOCOLS } from '../../src/event/rules.js';
import { parseRetention } from '../../src/relay/upkeep/retention.js';
import { sweep } from '../../src/relay/upkeep/sweeper.js';
import { agent, DAY, SEEDS, START, sign, societyOf } from '../anp2/society.js';
import { relayWith } from '../federation/support.js';
import { fileOf, ruledBy } from '../membrane/support.js';
import { aether } from '../server/process.js';
import { call, until } from '../support/doors.js';
import { author } from '../support/records.js';
import { startRelay } from '../support/relay.js';

const [sovereign, shy, other] = ['sovereign', 'shy', 'other'].map(agent);
const governed = () => ({ authorities: fileOf({ sovereign: { keys: [sovereign.pubkey], threshold: 1 } }) });
type Running = Awaited<ReturnType<typeof ruledBy>>;
const has = async ({ client }: Running, { id }: EventRecord) =>
  (await client.query({ protocols: PROTOCOLS, ids: [id] })).length > 0;
let clock = Math.floor(Date.now() / 1000) - 3600;
const signed = (key: Key, kind: number, content?: unknown, tags?: string[][]) =>
  sign(key, ++clock, kind, content, tags);

/** Two relays, of which the second gets the first one's log. With `later`, it is joined up only after that has run. */
async function pair(direction: string, options = {}, filters = {}, later = async (_origin: Running) => {}) {
  if (direction === 'down') {
    const origin = await ruledBy(undefined, options);
    await later(origin);
    return [origin, await relayWith([{ url: origin.urls.tcp, direction, filters }], options)];
  }
  const [first, peer] = [
    await ruledBy(undefined, { ...options, storage: 'sqlite' }),
    await ruledBy(undefined, options),
  ];
  await later(first);
  await first.close();
  return [
    await relayWith([{ url: peer.urls.tcp, direction, filters }], { ...options, storage: 'sqlite', data: first.data }),
    peer,
  ];
}

test.each(['up', 'down'])(
  '%s: a peer that catches up gets a revoked act, and all that is behind an unfreeze',
  async (direction) => {
    const ban = signed(sovereign, 30, { act: 'ban_agent' }, [['p', other.pubkey]]);
    const acts = ['freeze_network', 'unfreeze'].map((act) => signed(sovereign, 30, { act }));
    const posts = Array.from({ length: 30 }, () => signed(shy, 1));
    const [, peer] = await pair(direction, governed(), {}, async ({ client }) => {
      await Promise.all(
        [ban, signed(sovereign, 9, '', [['e', ban.id]]), ...acts, ...posts].map((event) => client.publish(event)),
      );
    });
    await until(() => has(peer, posts[29]));
    expect(await peer.client.query({ protocols: ['anp2'], kinds: [1] })).toHaveLength(30);
    expect([await has(peer, ban), (await call(peer.urls.http, `/trust/${other.pubkey}`)).json.banned]).toEqual([
      false,
      true,
    ]);
  },
);

test.each(['up', 'down'])(
  '%s: a peer that asks for notes alone hears of what withdraws them, and of the end of invite_only',
  async (direction) => {
    const [origin, peer] = await pair(direction, {}, { kinds: [1] });
    const writer = author('ada', 'nostr');
    const [note, post, ordinary] = [writer.sign(), signed(shy, 1), signed(other, 0, { name: 'other' })];
    for (const event of [ordinary, note, post]) await origin.client.publish(event);
    await until(() => has(peer, post));
    const [profile, meanwhile] = [signed(shy, 0, { discoverability: 'invite_only' }), signed(shy, 1)];
    for (const event of [profile, meanwhile, writer.sign({ kind: 5, tags: [['e', note.id]] })])
      await origin.client.publish(event);
    await until(async () => !(await has(peer, note)));
    for (const relay of [origin, peer])
      for (const event of [post, profile, meanwhile]) expect(await has(relay, event)).toBe(false);
    expect(await has(peer, ordinary)).toBe(false);
    await origin.client.publish(signed(shy, 0, { discoverability: 'public' }));
    await until(() => has(peer, meanwhile));
  },
);

test('a ban by vote outlasts retention and a rebuild, though only old posts show that its voters were active', async () => {
  const settings = { storage: 'sqlite', durability: 'os' };
  const first = await societyOf(settings);
  const at = START - 200 * DAY;
  for (const seed of SEEDS) await first.post(sign(seed, at - 100 * DAY, 1));
  const pruned = await first.post(sign(other, at, 1));
  const motion = await first.post(sign(SEEDS[0], at + 1, 14, {}, [['p', other.pubkey]]));
  for (const seed of SEEDS.slice(1))
    await first.post(
      sign(seed, at + 2, 2, '', [
        ['e', motion.id],
        ['support', 'true'],
      ]),
    );
  await first.post(sign(SEEDS[0], START - 100 * DAY, 1));
  await until(async () => (await first.read('/bans')).length === 1);
  const views = async ({ read }: typeof first) => [await read('/bans'), await read(`/trust/${SEEDS[0].pubkey}`)];
  await first.close();
  const second = await societyOf({ ...settings, data: first.data });
  const before = await views(second);
  await sweep(second.relay, parseRetention('anp2=1d'));
  expect((await second.get(`/events/${pruned.id}`)).status).toBe(404);
  const copy = `${first.data}/copy`;
  await aether(['backup', copy, '--data', first.data]);
  expect([await views(second), await views(await societyOf({ ...settings, data: copy }))]).toEqual([before, before]);
});

test.each([
  ['policy', () => ({ policy: fileOf({ rules: [{ name: 'closed', on: 'read', action: 'deny' }] }) }), 1],
  ['trust-seed', () => ({ trustSeed: [sovereign.pubkey] }), 7],
  ['authorities', governed, 30],
] as const)('a start without --%s is refused by name until it is lifted', async (flag, settings, kind) => {
  const first = await ruledBy(undefined, { storage: 'sqlite', ...settings() });
  await first.client.publish(signed(sovereign, kind));
  await first.close();
  const again = (more = {}) =>
    startRelay({ storage: 'sqlite', data: first.data, ...more }).then(({ close }) => close());
  await expect(again()).rejects.toThrow(`give it again, or --lift ${flag}`);
  const elsewhere = (await startRelay()).urls.http.replace('http', 'ws');
  expect((await aether(['sync', elsewhere, '--data', first.data])).stderr).toContain(`--lift ${flag}`);
  await again({ lift: [flag] });
  await again();
});

test('a retention rule for a kind that restricts is warned of', async () => {
  const { logged } = await ruledBy(undefined, { retention: 'nostr:5=1d,anp2:7=1d,anp2:1=1d,5=forever' });
  expect(logged.flatMap((line) => line.match(/retention keeps.*"kind":"(.*)"/)?.[1] ?? [])).toEqual([
    'nostr:5',
    'anp2:7',
  ]);
});

test.each(['up', 'down'])(
  '%s: a peer follows invite_only through a revoked profile, and one on a branch',
  async (direction) => {
    const [origin, peer] = await pair(direction);
    const publish = async (...events: EventRecord[]) => {
      const last = signed(other, 1);
      for (const event of [...events, last]) await origin.client.publish(event);
      await until(() => has(peer, last));
    };
    const [closed, open] = ['invite_only', 'public'].map((discoverability) => signed(shy, 0, { discoverability }));
    const meanwhile = signed(shy, 1);
    await publish(closed, open);
    await publish(signed(shy, 9, '', [['e', open.id]]), meanwhile);
    expect(await has(peer, meanwhile)).toBe(false);
    await publish(signed(shy, 0, {}, [['branch', 'b-00000000']]));
    expect(await has(origin, meanwhile)).toBe(true);
    await until(() => has(peer, meanwhile));
  },
);
