import { expect, test, vi } from 'vitest';
import { Key, Presence } from '../../src/client/index.js';
import { until } from '../support/doors.js';
import { pathTo, poolOf } from '../support/pool.js';
import { cleanUp, startRelay } from '../support/relay.js';
import { connectionTo, team } from './support.js';

async function watched(urls: string[], options = {}) {
  const [room, changes] = [await Presence.watch(poolOf(urls), 'room', options), [] as string[]];
  for (const change of ['Join', 'Update', 'Leave'])
    room[`on${change}`](({ details }) => changes.push(`${change} ${details}`));
  return { room, changes };
}

test.each(['tcp', 'ws', 'quic'])(
  'over %s, members are seen to join, change and leave, by latecomers too',
  async (transport) => {
    const url = (await startRelay()).urls[transport];
    const { changes } = await watched([url], { authors: [team.pubkey] });
    const pools = [team, team, Key.generate()].map((key) => poolOf([url], { key }));
    const [a, b] = [await Presence.join(pools[0], 'room', 'a'), await Presence.join(pools[1], 'room', 'b')];
    await Presence.join(pools[0], 'elsewhere', 'a');
    await Presence.join(pools[2], 'room', 'stranger');
    await until(() => b.members.length === 3);
    await a.update('a2');
    await a[Symbol.asyncDispose]();
    pools[1].close();
    await until(() => changes.length === 5);
    expect(changes).toEqual(['Join a', 'Join b', 'Update a2', 'Leave a2', 'Leave b']);
    expect((await watched([url])).room.members).toEqual([
      { pubkey: pools[2].key?.pubkey, instance: expect.any(String), details: 'stranger' },
    ]);
    await expect(a.update('a3')).rejects.toThrow('not left');
    await expect(Presence.join(pools[0], 'room', 'x'.repeat(20_000))).rejects.toThrow('at most 16384 bytes');
  },
);

test("a reconnection brings it back, and the old session's will, however late, does not undo that", async () => {
  const relay = await startRelay();
  const [path, { room, changes }] = [await pathTo(relay), await watched([relay.urls.tcp])];
  const connection = await connectionTo(relay);
  const leaveWill = vi.spyOn(Object.getPrototypeOf(connection), 'leaveWill');
  cleanUp(() => leaveWill.mockRestore());
  await Presence.join(poolOf([path.url], { key: team }), 'room', 'a');
  path.down = true;
  path.cut();
  await until(() => changes.length === 2);
  path.down = false;
  await until(() => changes.length === 3);
  expect(await connection.publish(leaveWill.mock.calls[0][0] as any)).toBe('superseded');
  expect([changes, room.members.length]).toEqual([['Join a', 'Leave a', 'Join a'], 1]);
});

test('it is here while any of its relays says so, and gone once its announcements have expired', async () => {
  const relays = [await startRelay(), await startRelay()];
  const paths = [await pathTo(relays[0]), await pathTo(relays[1])];
  const { room, changes } = await watched(relays.map(({ urls }) => urls.tcp));
  await Presence.join(
    poolOf(
      paths.map(({ url }) => url),
      { key: team, quorum: 2 },
    ),
    'room',
    'a',
  );
  const marker = poolOf([relays[1].urls.tcp], { key: Key.generate() });
  await Presence.join(marker, 'room', 'b');
  await until(() => room.members.length === 2);
  paths[0].down = true;
  paths[0].cut();
  await until(async () => (await (await connectionTo(relays[0])).query({ kinds: [30_101] }))[0].text === '');
  await Presence.join(poolOf([relays[0].urls.tcp], { key: Key.generate() }), 'room', 'c');
  await until(() => changes.includes('Join c'));
  expect(changes).toEqual(['Join a', 'Join b', 'Join c']);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 62_000 });
  cleanUp(() => vi.useRealTimers());
  await until(() => room.members.length === 0);
});
