import assert from 'node:assert/strict';
import { EventRecord } from '../../src/event/record.js';
import { secondsToNs as at } from '../../src/event/time.js';
import type { Store } from '../../src/relay/store.js';
import { assertIds, author, type Cases, countAll, filterOf, logAll, NOW, naiveOrder, queryAll } from './support.js';

const [ada, nostrAda, nostrBob] = [author('ada'), author('ada', 'nostr'), author('bob', 'nostr')];

async function deletionHolds(store: Store, order: 'before' | 'after', grouping: 'together' | 'apart'): Promise<void> {
  const article = (seconds: number, d: string): EventRecord =>
    nostrAda.sign({ kind: 30_023, createdAt: at(seconds), tags: [['d', d]] });
  const note = nostrAda.sign();
  const gone = [note, article(5, 'a:b')];
  const outOfReach = [nostrBob.sign(), ada.sign(), nostrAda.sign({ kind: 5 })];
  const kept = [...outOfReach, article(6, 'later'), article(1, 'a')];
  const tags = [
    ...[note, ...outOfReach].map(({ id }) => ['e', id]),
    ...['a:b', 'later'].map((d) => ['a', `30023:${nostrAda.pubkey}:${d}`]),
  ];
  const request = nostrAda.sign({ kind: 5, createdAt: at(5), tags });
  const events = order === 'before' ? [request, ...gone, ...kept] : [...gone, ...kept, request];
  for (const group of grouping === 'together' ? [events] : events.map((event) => [event])) await store.append(group);
  await assertIds(queryAll(store), [...kept, request].sort(naiveOrder));
  assert.deepEqual(await store.append(gone), ['deleted', 'deleted']);
}

export const CASES: Cases = {
  async 'numbers events in order, knows duplicates, and returns the bytes that it was given'(store) {
    const [first, second] = [ada.sign({ content: Uint8Array.of(0, 255) }), nostrAda.sign({ content: '\0 🌍' })];
    assert.match(store.id, /^[0-9a-f]+$/);
    assert.deepEqual(await store.append([first, second, first]), [1, 2, 'duplicate']);
    assert.deepEqual(await store.append([second]), ['duplicate']);
    assert.equal(store.head, 2);
    for (const found of [await logAll(store), (await queryAll(store)).sort((a, b) => a.seq - b.seq)]) {
      assert.deepEqual(
        found.map(({ seq, bytes }) => [seq, [...bytes]]),
        [first, second].map(({ bytes }, i) => [i + 1, [...bytes]]),
      );
    }
    await assertIds(logAll(store, {}, 1), [second]);
  },

  async 'the newer version wins a replacement, and the lower id wins a tie'(store) {
    const version = (seconds: number): EventRecord =>
      ada.sign({ kind: 10_001, createdAt: at(seconds), tags: [['t', `v${seconds}`]] });
    const [old, newest] = [version(1), version(3)];
    const [low, high] = [version(2), version(2)].sort(naiveOrder) as [EventRecord, EventRecord];
    assert.deepEqual(await store.append([old, high, low, high, old]), [1, 2, 3, 'superseded', 'superseded']);
    await assertIds(logAll(store), [low]);
    assert.deepEqual(await store.append([newest]), [4]);
    await assertIds(queryAll(store), [newest]);
    await assertIds(queryAll(store, { '#t': ['v1', 'v2'] }), []);
  },

  async 'a query up to a number leaves out later events, but not a replacement of what it would have found'(store) {
    const replacement = ada.sign({ kind: 10_001, createdAt: at(2) });
    await store.append([ada.sign({ kind: 10_001, createdAt: at(1) }), ada.sign(), replacement]);
    await assertIds(queryAll(store, {}, { upTo: 1 }), [replacement]);
  },

  'a Nostr deletion holds when it comes before its targets': (store) => deletionHolds(store, 'before', 'apart'),
  'a Nostr deletion holds when it comes after its targets': (store) => deletionHolds(store, 'after', 'apart'),
  'a Nostr deletion holds for later targets in its group': (store) => deletionHolds(store, 'before', 'together'),
  'a Nostr deletion holds for earlier targets in its group': (store) => deletionHolds(store, 'after', 'together'),

  async 'a deletion holds whatever later requests name, and however many'(store) {
    const [note, article] = [nostrAda.sign(), nostrAda.sign({ kind: 30_023, tags: [['d', 'a']] })];
    const request = (seconds: number, id: string, d: string): EventRecord =>
      nostrAda.sign({
        kind: 5,
        createdAt: at(seconds),
        tags: [
          ['e', id],
          ['a', `30023:${nostrAda.pubkey}:${d}`],
        ],
      });
    await store.append([note, article, request(1000, note.id, 'a')]);
    const alike = (i: number): string => String(i).padStart(16, '0') + note.id.slice(16);
    await store.append(Array.from({ length: 20 }, (_, i) => request(1001 + i, alike(i), `a${i}`)));
    await store.append(Array.from({ length: 20 }, (_, i) => request(i, alike(i), 'a')));
    assert.deepEqual(await store.append([note, article]), ['deleted', 'deleted']);
  },

  async 'a count, where there is one, leaves guarded kinds and copies to the relay, and has each event once'(store) {
    if (!store.count) return;
    const [message, note] = [nostrAda.sign({ kind: 4 }), nostrAda.sign({ tags: [['t', '\ufffd']] })];
    const mirror = nostrBob.sign({ tags: [['proxy', note.id, 'aether']] });
    await store.append([message, note, mirror, ada.sign({ kind: 4 }), ada.sign({ tags: [['expiration', '1500']] })]);
    await store.remove([ada.sign()], 'for good');
    const guarded = { aether: [], nostr: [4], anp2: [] };
    const { count, events } = await store.count({ filters: [filterOf()], upTo: store.head, now: NOW, guarded });
    assert.equal(count + events.length, 4);
    for (const { id } of [message, mirror]) assert.ok(events.some((event) => event.id === id));
    assert.equal(await countAll(store, [{ kinds: [4] }, { authors: [nostrAda.pubkey] }]), 3);
    assert.equal(await countAll(store, [{ '#t': ['\ud800'] }]), 0);
  },

  async 'an expired event is not returned, unless it is an ANP2 one, and is offered for removal'(store) {
    const expiring = (seconds: number) => ({ tags: [['expiration', String(seconds)]] });
    const gone = [ada.sign(expiring(2000)), nostrAda.sign(expiring(2000))];
    const kept = [author('ada', 'anp2').sign(expiring(2000)), ada.sign(expiring(2001))];
    await store.append([...gone, ...kept]);
    assert.equal((await queryAll(store, {}, { now: NOW - 1 })).length, 4);
    await assertIds(queryAll(store), kept.toSorted(naiveOrder));
    await assertIds(logAll(store), kept);
    await assertIds(store.expired(NOW - 1, 10), []);
    assert.equal((await store.expired(NOW, 1)).length, 1);
    await store.remove(await store.expired(NOW, 10), 'for now');
    await assertIds(store.expired(NOW, 10), []);
    await assertIds(queryAll(store, {}, { now: 0 }), kept.toSorted(naiveOrder));
  },

  async 'an event removed for now may come again, one removed for good may not, and no number is used twice'(store) {
    const [kept, forNow, forGood] = [ada.sign(), ada.sign({ tags: [['t', 'x']] }), ada.sign({ kind: 10_001 })];
    await store.append([kept, forGood, forNow]);
    await store.remove([forNow, forNow, ada.sign()], 'for now');
    assert.equal(store.head, 3);
    await store.remove([forGood], 'for good');
    await store.remove([forGood], 'for now');
    await assertIds(logAll(store), [kept]);
    for (const filter of [{ ids: [forNow.id, forGood.id] }, { '#t': ['x'] }])
      await assertIds(queryAll(store, filter), []);
    const { head } = store;
    assert.deepEqual(await store.append([forGood, forNow]), ['deleted', head + 1]);
  },

  async 'ids that agree at both ends are told apart, ordered and paged'(store) {
    const events = [3, 1, 4, 0, 2].map((middle) => {
      const id = new Uint8Array(32).fill(7).fill(middle, 16, 17);
      const fields = { pubkey: id, sig: new Uint8Array(64), kind: 1, createdAt: 5n, tags: [], content: '' };
      return EventRecord.from('aether', { id, ...fields });
    });
    assert.deepEqual(
      [...(await store.append(events.slice(0, 2))), ...(await store.append(events.slice(2)))],
      [1, 2, 3, 4, 5],
    );
    await assertIds(queryAll(store, {}, { limit: 2 }), events.toSorted(naiveOrder));
    const [removed, ...others] = events as [EventRecord, ...EventRecord[]];
    await store.remove([removed], 'for now');
    for (const event of others) {
      await assertIds(queryAll(store, { ids: [event.id, removed.id] }), [event]);
      await assertIds(queryAll(store, { authors: [event.pubkey] }), [event]);
    }
  },

  async 'large results come in bounded pages, and whole'(store) {
    const events = Array.from({ length: 12 }, (_, i) =>
      ada.sign({ createdAt: BigInt(99 - i), content: 'x'.repeat(300_000) }),
    );
    await store.append(events);
    const first = await store.query({ filter: filterOf(), limit: 100, upTo: store.head, now: NOW });
    assert.ok(first.events.length < 4, 'a page holds more than a megabyte');
    await assertIds(queryAll(store), events);
    await assertIds(logAll(store), events);
  },

  async 'keeps named state'(store) {
    assert.equal(await store.readState('cursor'), undefined);
    for (const value of ['1', 'é', '']) {
      await store.writeState('cursor', value);
      assert.equal(await store.readState('cursor'), value);
    }
  },
};
