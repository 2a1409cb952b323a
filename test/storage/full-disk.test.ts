import { randomBytes } from 'node:crypto';
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { connect, type EventRecord } from '../../src/client/index.js';
import { jsonLines } from '../../src/event/json/lines.js';
import { DISK_BACKENDS } from '../../storage/threaded/options.js';
import { aether, serve } from '../server/process.js';
import { cleanUp, tempFolder } from '../support/clean-up.js';
import { call } from '../support/doors.js';
import { FIXTURES } from '../support/fixtures.js';
import { author, idsOf } from '../support/records.js';
import { canMakeDisks, smallDisk } from '../support/small-disk.js';

const [ada, hoarder] = [author('ada'), author('hoarder')];
const text = (events: EventRecord[]) => Buffer.from(jsonLines(events)).toString();
const notes = (count: number) => Array.from({ length: count }, () => ada.sign());
const hoard = (count: number) =>
  Array.from({ length: count }, () => hoarder.sign({ kind: 7, content: randomBytes(32_000) }));
const PATIENCE = { timeout: 30_000, interval: 100 };

async function start(...flags: string[]) {
  const relay = await serve(...flags, '--tcp-port', '0', '--rate-limit', '0');
  const client = await connect(relay.printed.tcp);
  cleanUp(() => client.close());
  const publish = (event = ada.sign({ kind: 2, content: randomBytes(64_000) })) =>
    client.publish(event).catch((error) => error.code);
  return { ...relay, client, publish };
}

describe.skipIf(!canMakeDisks).each(DISK_BACKENDS)('%s on a full disk', { timeout: 180_000 }, (storage) => {
  async function diskWith(events: EventRecord[]) {
    const disk = smallDisk(128);
    const flags = ['--data', disk.data, '--storage', storage];
    expect(await aether(['import', ...flags], text(events))).toMatchObject({ status: 0 });
    return { ...disk, flags };
  }

  test('with no reserve left, a store is exported, backed up and served, and takes events once there is room', async () => {
    const events = notes(300);
    const { data, flags, fill, empty } = await diskWith(events.slice(0, 200));
    // So that some of them are in the engine's log.
    const killed = await start(...flags);
    for (const event of events.slice(200)) await killed.publish(event);
    await killed.stop('SIGKILL');
    for (const name of ['reserve', 'events.sqlite-shm']) rmSync(join(data, name), { force: true });
    fill();

    const copy = tempFolder();
    expect(await aether(['export', ...flags])).toEqual({ status: 0, stdout: text(events), stderr: '' });
    fill();
    expect(await aether(['backup', copy, ...flags])).toMatchObject({ status: 0 });
    expect((await aether(['export', '--data', copy, '--storage', storage])).stdout).toBe(text(events));
    fill();
    const { client, publish, stderr } = await start(...flags);
    expect(idsOf(await client.query({})).sort()).toEqual(idsOf(events).sort());
    expect(await publish()).toBe('internal');
    await expect.poll(stderr).toContain('the disk is full');
    empty();
    await expect.poll(publish, PATIENCE).toBe('stored');
    expect(await aether(['check', ...flags])).toMatchObject({ status: 0 });
  });

  test('a store of format 1 is exported as it would be with room', async () => {
    const { data, fill } = smallDisk(8);
    const [name, roomy] = [`events.${storage}`, tempFolder()];
    for (const folder of [data, roomy])
      cpSync(join(FIXTURES, 'format-1', name), join(folder, name), { recursive: true });
    fill();
    const exportOf = (folder: string) => aether(['export', '--data', folder, '--storage', storage]);
    const exported = await exportOf(data);
    expect(exported).toEqual(await exportOf(roomy));
    expect([exported.status, exported.stdout.trim().split('\n').length]).toEqual([0, 5]);
  });

  test('publishers fill the disk, a delete makes room, and they go on', async () => {
    const kept = notes(10);
    const { flags } = await diskWith(kept);
    const { client, publish } = await start(...flags);
    let stored = 0;
    while ((await publish(hoarder.sign({ kind: 7, content: randomBytes(250_000) }))) === 'stored') stored++;
    expect(stored).toBeGreaterThan(100);
    expect(await aether(['delete', '--author', hoarder.pubkey, ...flags])).toMatchObject({ status: 0 });
    expect(idsOf(await client.query({})).sort()).toEqual(idsOf(kept).sort());
    await expect.poll(publish, PATIENCE).toBe('stored');
  });

  test('a delete makes room in a stopped store', async () => {
    const { flags, fill } = await diskWith([...notes(10), ...hoard(500)]);
    fill();
    expect(await aether(['delete', '--author', hoarder.pubkey, ...flags])).toMatchObject({ status: 0 });
    expect(await (await start(...flags)).publish()).toBe('stored');
  });

  test.for(['running', 'stopped'])(
    "ANP2's views are served, and follow a delete, with the relay %s when the disk fills",
    async (state) => {
      const [bob, eve] = [author('bob', 'anp2'), author('eve', 'anp2')];
      const posts = Array.from({ length: 300 }, () => eve.sign({ content: randomBytes(16_000).toString('hex') }));
      const vote = eve.sign({ kind: 6, tags: [['p', bob.pubkey]], content: '{"score":1}' });
      const { flags, fill } = await diskWith([bob.sign({ kind: 0, content: '{"name":"bob"}' }), vote, ...posts]);
      if (state === 'stopped') fill();
      const { printed, publish, stop } = await start(...flags);
      const stats = async () => (await call(printed.http, '/stats')).json;
      await expect.poll(stats, PATIENCE).toMatchObject({ total_events: 302, unique_agents: 2 });
      fill();
      expect(await publish(bob.sign())).toBe('internal');
      expect((await call(printed.http, `/history/${bob.pubkey}`)).json).toHaveLength(1);
      expect(await stats()).toMatchObject({ total_events: 302 });

      expect((await aether(['delete', '--author', eve.pubkey, ...flags])).stderr).toBe('deleted 301 events\n');
      await expect.poll(() => publish(bob.sign()), PATIENCE).toBe('stored');
      await expect.poll(stats, PATIENCE).toMatchObject({ total_events: 2, unique_agents: 1 });
      expect(await stop('SIGTERM')).toBe(0);
    },
  );

  test('retention makes room', async () => {
    const { flags, fill } = await diskWith([...hoard(500), ...notes(10)]);
    fill();
    const { client, publish } = await start(...flags, '--retention', '7=1s');
    await expect.poll(() => client.query({ kinds: [7], limit: 1 }), PATIENCE).toEqual([]);
    await expect.poll(publish, PATIENCE).toBe('stored');
    expect(await client.query({ kinds: [1] })).toHaveLength(10);
  });
});
