import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { jsonLines } from '../../src/event/json/lines.js';
import { backstageOf } from '../../src/relay/backstage.js';
import { MemoryStore } from '../../storage/index.js';
import { lineTo, relayWith } from '../federation/support.js';
import { connect as connectCore, startCore } from '../relay/harness.js';
import { aether } from '../server/process.js';
import { call, until } from '../support/doors.js';
import { FIXTURES } from '../support/fixtures.js';
import { idsOf, logAll } from '../support/records.js';
import { tempFolder } from '../support/relay.js';
import { life, notes } from '../support/restoring.js';

function copyOf(folder: string) {
  const copy = tempFolder();
  cpSync(folder, copy, { recursive: true, filter: (path) => !path.endsWith('.sock') });
  return copy;
}

async function backupOf(data: string, ...flags: string[]) {
  const copy = tempFolder();
  expect((await aether(['backup', copy, '--data', data, ...flags])).status).toBe(0);
  return copy;
}

test.each([
  ['sqlite', 'copying its files'],
  ['rocksdb', 'copying its files'],
  ['leveldb', 'aether backup'],
] as const)(
  '%s, saved by %s and restored twice, takes the cursors of its own past and no others',
  async (storage, method) => {
    const original = await life({ storage }, 5);
    await original.close();
    const saved =
      method === 'aether backup' ? await backupOf(original.data, '--storage', storage) : copyOf(original.data);
    const [later, first] = [
      await life({ storage, data: original.data }, 3),
      await life({ storage, data: copyOf(saved) }, 6),
    ];
    const second = await life({ storage, data: copyOf(saved) }, 10);
    expect(await second.resume(original.cursor)).toEqual(second.ids);
    for (const { cursor } of [later, first]) expect(await second.resume(cursor)).toBe('invalid_message');
    expect(await later.resume(first.cursor)).toBe('invalid_message');

    await second.close();
    const again = await life({ storage, data: second.data }, 2);
    expect(await again.resume(original.cursor)).toEqual([...second.ids, ...again.ids]);
    expect(await again.resume(second.cursor)).toEqual(again.ids);
  },
);

test('cursors of the release that had no lives hold, in a backup of a backup too, as far as they were shared', async () => {
  const data = tempFolder();
  cpSync(join(FIXTURES, 'format-1', 'events.sqlite'), join(data, 'events.sqlite'));
  const upgraded = await life({ storage: 'sqlite', data }, 3);
  const { id } = backstageOf(upgraded.relay).store;
  const copy = await life({ storage: 'sqlite', data: await backupOf(await backupOf(data)) }, 2);
  expect(await upgraded.resume(`${id}-10`)).toEqual(upgraded.ids);
  expect(await copy.resume(`${id}-10`)).toEqual([...upgraded.ids, ...copy.ids]);
  expect(await copy.resume(upgraded.cursor)).toEqual(copy.ids);
  for (const { resume } of [upgraded, copy]) expect(await resume(`${id}-11`)).toBe('invalid_message');
});

test('what an import or a delete numbers in a stopped copy is told from what the original numbered', async () => {
  const original = await life({ storage: 'sqlite' }, 2);
  const [imported, erased] = [copyOf(original.data), copyOf(original.data)];
  const cursor = await original.publish(notes(2));
  await aether(['import', '--data', imported], jsonLines(notes(5)));
  await aether(['delete', '--data', erased, '--kind', '1']);
  const copies = [
    await life({ storage: 'sqlite', data: imported }, 0),
    await life({ storage: 'sqlite', data: erased }, 0),
  ];
  for (const { resume, relay } of copies) {
    expect(await resume(cursor)).toBe('invalid_message');
    expect(await original.resume(relay.cursors.format(4))).toBe('invalid_message');
  }
  const { http } = copies[0].urls;
  await call(http, '/v1/subscriptions', { subscription_id: 's', filters: {} });
  expect(
    (await call(http, '/v1/stream?subscription_id=s', undefined, { headers: { 'last-event-id': cursor } })).status,
  ).toBe(400);
});

test('the nodes of a shared store give one cursor for an event, whichever began a life meanwhile', async () => {
  const memory = new MemoryStore();
  const store = Object.assign(memory, { shared: memory });
  const nodeOf = async () => connectCore((await startCore({ store, verifyWorkers: 1 })).relay);
  const [a, b, idle] = [await nodeOf(), await nodeOf(), await nodeOf()];
  const events = notes(3);
  await a.publish(events[0]);
  await b.publish(events[1]);
  const cursor = await b.subscribe([{}]).caughtUp;
  expect(await a.subscribe([{}]).caughtUp).toBe(cursor);
  await a.publish(events[2]);
  for (const node of [idle, await nodeOf()]) {
    const { events: resumed, caughtUp } = node.subscribe([{}], cursor);
    await caughtUp;
    expect(idsOf(resumed)).toEqual([events[2].id]);
  }
  const behind = await nodeOf();
  await b.publishAll(notes(2));
  const foreign = `0badc0de-${store.head}`;
  await expect(behind.subscribe([{}], foreign).caughtUp).rejects.toThrow('not from this');
});

test("a peer that pulls from a restored relay misses nothing, and that relay's bridge mirrors what is new", async () => {
  const settings = { storage: 'sqlite', bridge: true } as const;
  const original = await life(settings, 2);
  const saved = copyOf(original.data);
  const line = await lineTo(original.urls.http);
  const peer = await relayWith([{ url: `${line.ws}/v1/ws`, direction: 'down' }]);
  const lost = notes(3);
  await original.publish(lost);
  await until(async () => (await peer.ids()).includes(lost[2].id));

  const restored = await life({ ...settings, data: saved }, 12);
  line.cut();
  Object.assign(line, { target: restored.urls.http, up: true });
  await expect.poll(peer.ids, { timeout: 30_000 }).toEqual(expect.arrayContaining(restored.ids));
  const { store } = backstageOf(restored.relay);
  await until(async () => (await logAll(store, { '#proxy': restored.ids })).length === 2 * 12);
});
