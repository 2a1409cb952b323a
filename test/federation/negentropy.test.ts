import { createHash } from 'node:crypto';
import { join } from 'node:path';
import fc from 'fast-check';
import { nip77 } from 'nostr-tools';
import { Relay, useWebSocketImplementation } from 'nostr-tools/relay';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { EventRecord, newestFirst } from '../../src/event/record.js';
import { syncWith } from '../../src/server/sync.js';
import { ItemSet, openingMessage, reconcile } from '../../src/wire/negentropy.js';
import { openDiskStore } from '../../storage/index.js';
import { keyOf } from '../carrier/samples.js';
import { aether } from '../server/process.js';
import { nostrClient } from '../support/doors.js';
import { idsOf, SECOND } from '../support/records.js';
import { cleanUp, tempFolder } from '../support/relay.js';
import { lineTo, relayWith } from './support.js';

const { Negentropy, NegentropyStorageVector, NegentropySync } = nip77;
const ada = keyOf('0a', 'nostr');

/** Unsigned, for what both sides hold and neither verifies. */
function standIn(n: number, perSecond: number, content = '') {
  const id = createHash('sha256').update(String(n)).digest();
  return EventRecord.from('nostr', {
    id,
    pubkey: id,
    sig: new Uint8Array(64),
    kind: 1,
    createdAt: BigInt(1e9 + Math.floor(n / perSecond)) * SECOND,
    tags: [],
    content,
  });
}

async function* pagesOf(events: EventRecord[]) {
  yield events.toSorted(newestFirst);
}

function theirStorage(events: EventRecord[]) {
  const storage = new NegentropyStorageVector();
  for (const { createdAt, id } of events) storage.insert(Number(createdAt / SECOND), id);
  storage.seal();
  return storage;
}

test("our client and nostr-tools' both find the exact differences from our server, across frame limits", async () => {
  const shapes = fc.record({
    size: fc.constantFrom(0, 1, 31, 32, 700, 9000),
    perSecond: fc.constantFrom(1, 7, 1e6),
    here: fc.constantFrom(1, 3, 400, Infinity),
    there: fc.constantFrom(1, 5, 333, Infinity),
  });
  await fc.assert(
    fc.asyncProperty(shapes, async ({ size, perSecond, here, there }) => {
      const events = Array.from({ length: size }, (_, i) => standIn(i, perSecond));
      const [ours, theirs] = [here, there].map((step) => events.filter((_, i) => (i + 1) % step !== 0));
      const only = (some: EventRecord[], others: Set<EventRecord>) =>
        new Set(idsOf(some.filter((event) => !others.has(event))));
      const expected = { have: only(ours, new Set(theirs)), need: only(theirs, new Set(ours)) };
      const [client, server] = await Promise.all([ours, theirs].map((some) => ItemSet.of(pagesOf(some), () => {})));
      const [found, foundByThem] = [0, 1].map(() => ({
        have: new Set<string>(),
        need: new Set<string>(),
        compared: 0,
      }));
      for (let message = openingMessage(client); message.length > 1; )
        message = reconcile(client, reconcile(server, message), found);
      const other = new Negentropy(theirStorage(ours));
      for (let message: string | null = other.initiate(); message; ) {
        message = other.reconcile(
          reconcile(server, Buffer.from(message, 'hex')).toString('hex'),
          (id) => foundByThem.have.add(id),
          (id) => foundByThem.need.add(id),
        );
      }
      expect([found, foundByThem].map(({ have, need }) => ({ have, need }))).toEqual([expected, expected]);
    }),
    { seed: 77, numRuns: 60 },
  );
});

test('nostr-tools syncs against the relay, which leaves out what it may not read and names what it cannot parse', async () => {
  const { client, nostrUrl, urls } = await relayWith([]);
  const [both, theirs, ours] = [1, 2, 3].map((i) => ada.sign({ kind: 1, content: String(i) }));
  for (const event of [both, ours, ada.sign({ kind: 4 })]) await client.publish(event);
  useWebSocketImplementation(WebSocket);
  const [relay, found] = [await Relay.connect(nostrUrl), [] as string[]];
  cleanUp(() => relay.close());
  await new Promise((onclose) =>
    new NegentropySync(
      relay,
      theirStorage([both, theirs]),
      {},
      { onhave: (id) => found.push(`have ${id}`), onneed: (id) => found.push(`need ${id}`), onclose },
    ).start(),
  );
  expect(found.sort()).toEqual([`have ${theirs.id}`, `need ${ours.id}`]);
  const { ask } = await nostrClient(urls.http);
  const answers = [
    await ask('NEG-OPEN', 'a', {}, '62'),
    await ask('NEG-MSG', 'a', '61000002ff'),
    await ask('NEG-MSG', 'a', '61'),
    await ask('NEG-OPEN', 'b', {}, 'xyz'),
  ];
  expect(answers.map(([type, , text]) => `${type} ${text.split(':')[0]}`)).toEqual([
    'NEG-MSG 61',
    'NEG-ERR invalid',
    'NEG-ERR closed',
    'NEG-ERR invalid',
  ]);
});

test('aether sync moves what differs, in the direction asked for, with the relay running or stopped', async () => {
  const [far, near] = [await relayWith([]), await relayWith([])];
  const events = Array.from({ length: 300 }, (_, i) => ada.sign({ kind: 1, content: String(i) }));
  await Promise.all([
    ...events.slice(50).map((event) => far.client.publish(event)),
    ...[...events.slice(0, 90), ada.sign({ kind: 4 })].map((event) => near.client.publish(event)),
  ]);
  const sync = async (data: string, ...flags: string[]) =>
    JSON.parse((await aether(['sync', far.nostrUrl, '--data', data, ...flags])).stdout);
  expect(await sync(near.data, '--direction', 'none')).toMatchObject({
    missing_here: 210,
    missing_there: 50,
    received: 0,
    sent: 0,
  });
  expect(await sync(near.data, '--direction', 'both')).toMatchObject({ received: 210, sent: 50 });
  expect([await far.ids(), (await sync(tempFolder(), '--kind', '1')).received]).toEqual([idsOf(events).sort(), 300]);
});

test('two stores of 100,000 events that differ by 100 exchange under 1% of a full copy', async () => {
  const text = 'x'.repeat(256);
  const shared = Array.from({ length: 99_950 }, (_, i) => standIn(i, 1, text));
  const own = Array.from({ length: 100 }, (_, i) =>
    ada.sign({ kind: 1, content: text, createdAt: BigInt(1e9 + i * 997) * SECOND }),
  );
  const [far, near] = await Promise.all(
    [0, 1].map(async (side) => {
      const store = await openDiskStore('sqlite', join(tempFolder(), 'store'), 'os');
      cleanUp(() => store.close());
      await store.append([...shared, ...own.filter((_, i) => i % 2 === side)]);
      return relayWith([], { store });
    }),
  );
  const line = await lineTo(far.urls.http);
  const request = {
    url: line.ws,
    filters: [{ protocols: ['nostr' as const], limit: Infinity }],
    direction: 'both' as const,
  };
  expect(
    await syncWith(
      { anp2: { relay: near.relay }, membrane: { egress: (event: EventRecord) => [event] } } as any,
      request,
      new AbortController().signal,
    ),
  ).toMatchObject({ received: 50, sent: 50 });
  expect(line.bytes).toBeLessThan((100_000 * own[0].json.length) / 100);
});
