// What several nodes must do to be one relay, whatever their store and bus.
import { expect, test } from 'vitest';
import { connect, Key } from '../../src/client/index.js';
import type { RelaySettings } from '../../src/server/create-relay.js';
import { agent, SEEDS } from '../anp2/society.js';
import { outcome, ruledBy } from '../membrane/support.js';
import { call, plain, sse, until } from '../support/doors.js';
import { idsOf } from '../support/records.js';

const key = Key.generate();

/** `share` gives the settings that make relays nodes of one new store. */
export function actsAsOneRelay(share: () => Promise<RelaySettings>) {
  async function nodes(options = {}, rules?: object[]) {
    const shared = await share();
    const start = () => ruledBy(rules, { ...shared, ...options });
    const [a, b] = await Promise.all([start(), start()]);
    return { a, b, start };
  }

  test('a read at one node sees what another has acknowledged, and a cursor from one resumes at the other', async () => {
    const { a, b } = await nodes();
    const events = Array.from({ length: 20 }, (_, i) => key.sign({ kind: 1, content: `\0${i}` }));
    const [subscription, cursors] = [await a.client.subscribe({}), [] as string[]];
    const live = subscription[Symbol.asyncIterator]();
    for (const event of events) {
      await a.client.publish(event);
      await live.next();
      cursors.push(subscription.cursor as string);
      (await b.client.subscribe({}, { after: subscription.cursor })).close();
      expect((await b.client.query({ limit: 1 }))[0].text).toBe(event.text);
    }
    const rest: string[] = [];
    for await (const { id } of await b.client.subscribe({}, { after: cursors[9] })) if (rest.push(id) === 10) break;
    expect([rest, await b.client.publish(events[0]), b.noiseKey]).toEqual([
      idsOf(events.slice(10)),
      'duplicate',
      a.noiseKey,
    ]);
    const beyond = async () =>
      (await b.client.subscribe({}, { after: `${cursors[0]}000` }))[Symbol.asyncIterator]().next();
    await expect(beyond()).rejects.toThrow("not from this relay's store");
  });

  test('both nodes index what they take, and a search at either finds all of it', async () => {
    const { a, b } = await nodes();
    const live = (await b.client.subscribe({ search: 'word7' }))[Symbol.asyncIterator]();
    const events = Array.from({ length: 400 }, (_, i) => key.sign({ kind: 1, content: `Word${i % 100} ${i}` }));
    await Promise.all(events.map((event, i) => (i < 200 ? a : b).client.publish(event)));
    const wanted = idsOf(events.filter((_, i) => i % 100 === 7)).sort();
    expect(wanted).toContain((await live.next()).value.id);
    await until(async () => (await a.relay.wordIndexState()).unindexed < 128);
    for (const { client } of [a, b]) expect(idsOf(await client.query({ search: 'word7' })).sort()).toEqual(wanted);
  });

  test('with both taking writes, subscribers of each get the same events in the same order, and one version wins', async () => {
    const { a, b } = await nodes();
    const notes = Array.from({ length: 600 }, () => key.sign({ kind: 1 }));
    const versions = Array.from({ length: 600 }, () => key.sign({ kind: 10_001 }));
    const subscriptions = await Promise.all([a, b].map(({ client }) => client.subscribe({ kinds: [1] })));
    for (let at = 0; at < notes.length; at += 30) {
      await Promise.all(
        [notes, versions].flatMap((events) =>
          events.slice(at, at + 30).map((event, i) => (i % 2 ? a : b).client.publish(event)),
        ),
      );
    }
    const [first, second] = await Promise.all(
      subscriptions.map(async (subscription) => {
        const ids: string[] = [];
        for await (const { id } of subscription) if (ids.push(id) === notes.length) break;
        return ids;
      }),
    );
    expect([first.toSorted(), second]).toEqual([idsOf(notes).sort(), first]);
    expect(idsOf(await a.client.query({ kinds: [10_001] }))).toEqual(idsOf(versions.slice(-1)));
  });

  test('an SSE subscription is streamed, resumed and deleted at any node, even one that started later', async () => {
    const { a, b, start } = await nodes();
    const old = [1, 2, 3].map(() => key.sign({ kind: 1 }));
    for (const event of old) await a.client.publish(event);
    await call(b.urls.http, '/v1/subscriptions', { subscription_id: 's', filters: { kinds: [1], since: '1' } });
    const fresh = key.sign({ kind: 1 });
    await b.client.publish(fresh);
    const stream = (node: typeof a, headers = {}) => sse(`${node.urls.http}/v1/stream?subscription_id=s`, headers);
    const idsIn = (messages: any[]) => messages.map(({ data }) => data.event.event_id);
    const first = await stream(a);
    const messages = await first.take(4);
    expect(idsIn(messages)).toEqual(idsOf([...old.toReversed(), fresh]));
    const second = await stream(await start(), { 'Last-Event-ID': messages[0].id });
    expect([idsIn(await second.take(3)), (await first.take(1))[0].data.message]).toEqual([
      idsIn(messages.slice(1)),
      expect.stringContaining('taken over'),
    ]);
    await call(a.urls.http, '/v1/subscriptions/s', undefined, { method: 'DELETE' });
    expect([(await second.take(1))[0].data.error, (await stream(b)).response.status]).toEqual([
      'subscription_not_found',
      404,
    ]);
  });

  test('an SSE stream that resumes at another node after an event that has gone gets its history again', async () => {
    const { a, b } = await nodes();
    const events = [1, 2, 3].map(() => key.sign({ kind: 1 }));
    for (const event of events) await a.client.publish(event);
    await call(a.urls.http, '/v1/subscriptions', { subscription_id: 's', filters: { kinds: [1], since: '1' } });
    const [newest] = await (await sse(`${a.urls.http}/v1/stream?subscription_id=s`)).take(1);
    await a.relay.remove([events[2]], 'for good');
    const resumed = await sse(`${b.urls.http}/v1/stream?subscription_id=s`, { 'Last-Event-ID': newest.id });
    expect((await resumed.take(2)).map(({ data }) => data.event.event_id)).toEqual(idsOf([events[1], events[0]]));
  });

  test('when a node stops, the others hold ephemeral events for its SSE streams', async () => {
    const { a, b } = await nodes();
    await call(a.urls.http, '/v1/subscriptions', { subscription_id: 's', filters: { kinds: [20_000] } });
    await sse(`${a.urls.http}/v1/stream?subscription_id=s`);
    await a.close();
    await b.relay.sync();
    const between = key.sign({ kind: 20_000 });
    await b.client.publish(between);
    const [{ data }] = await (await sse(`${b.urls.http}/v1/stream?subscription_id=s`)).take(1);
    expect(data.event.event_id).toBe(between.id);
  });

  test("lists, the quarantine, ANP2's views and removals reach every node", async () => {
    const { a, b } = await nodes({ trustSeed: SEEDS.map(({ pubkey }) => pubkey) }, [
      { name: 'hold', when: "event.content == 'odd'", action: 'quarantine' },
    ]);
    const [odd, note] = [key.sign({ kind: 1, content: 'odd' }), agent('ada').sign({ kind: 1 })];
    await outcome(a.client.publish(odd));
    expect([await b.manage('releaseevent', odd.id), idsOf(await a.client.query({}))]).toEqual([true, [odd.id]]);
    await a.manage('banpubkey', key.pubkey);
    expect([await b.client.query({}), await outcome(b.client.publish(key.sign({ kind: 1 })))]).toEqual([
      [],
      expect.stringContaining('banned'),
    ]);
    const flags = SEEDS.slice(1).map((seed) => seed.sign({ kind: 7, tags: [['e', note.id]] }));
    for (const event of [note, ...flags]) await call(a.urls.http, '/events', plain(event));
    const status = async () => (await call(b.urls.http, `/events/${note.id}`)).status;
    expect(await status()).toBe(404);
    await a.relay.remove(flags, 'for good');
    await until(async () => (await status()) === 200);
  });

  test('one node at a time runs the bridge, and another takes over', async () => {
    const { a, b, start } = await nodes({ bridge: true });
    const mirrored = async (node: typeof a, count: number) => {
      await node.client.publish(key.sign({ kind: 1 }));
      await until(async () => (await node.client.query({ protocols: ['nostr', 'anp2'] })).length >= count);
    };
    await mirrored(a, 2);
    await mirrored(b, 4);
    const last = await start();
    await Promise.all([a.close(), b.close()]);
    await mirrored(last, 6);
    const client = await connect(last.urls.ws);
    const mirrors = await client.query({ protocols: ['nostr', 'anp2'] }).finally(() => client.close());
    expect([mirrors.length, new Set(mirrors.map(({ pubkey }) => pubkey)).size]).toEqual([6, 2]);
  });
}
